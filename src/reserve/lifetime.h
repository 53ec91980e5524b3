/* How long nexuses and legacy reservations live. */
#ifndef RESERVE_LIFETIME_H
#define RESERVE_LIFETIME_H

#include "event.h"

/* Applies the policy's options to the nexuses that are lost, and to what they left behind. */
void rsv_lifetime_apply_policy(struct picket_outcome *event);

void rsv_lifetime_end_legacy(struct picket_state *state);

#endif
