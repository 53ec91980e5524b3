/*
 * Editing registrations. Rows keep the numbers they had in the old state until
 * rsv_registry_settle(), which every handler that edits them calls once, after its last edit.
 */
#ifndef RESERVE_REGISTRY_H
#define RESERVE_REGISTRY_H

#include "event.h"

/* Registers `nexus`, or changes the key of the registration that covers it. */
void rsv_registry_put(struct picket_outcome *event, const struct picket_nexus *nexus, uint64_t key,
                      uint16_t flags);

/* Removes a registration of the old state, with `effects` on each nexus that it covers. */
void rsv_registry_remove(struct picket_outcome *event, uint32_t row, uint32_t effects);

/* Removes every registration. */
void rsv_registry_clear(struct picket_outcome *event);

bool rsv_registry_is_over_limit(const struct picket_outcome *event);

/* Carries out the removals, ends the reservations that lost their holder, counts a generation. */
struct verdict rsv_registry_settle(struct picket_outcome *event);

#endif
