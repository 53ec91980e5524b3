/* What must hold after every event, judged through the public interface alone. */
#ifndef TESTS_RESERVE_INVARIANTS_H
#define TESTS_RESERVE_INVARIANTS_H

#include "event.h"

struct record {
    uint8_t *bytes; /* The caller frees them. */
    size_t length;
};

struct record encoded(const struct picket_state *subject, enum picket_extent extent);
struct picket_state *decoded(struct record record);
bool encodes_as(const struct picket_state *subject, enum picket_extent extent,
                struct record record);
bool encodes_alike(const struct picket_state *a, const struct picket_state *b,
                   enum picket_extent extent);

const struct picket_state *state_after(const struct picket_state *before,
                                       const struct picket_outcome *decided);

void check_invariants(const struct picket_state *before, const struct event *event,
                      const struct picket_outcome *decided);

#endif
