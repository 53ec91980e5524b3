/*
 * A plain model of a disk's reservations, after SPC-4's rules. It shares no code with the engine:
 * nexuses are numbers, and everything is a small array.
 */
#ifndef TESTS_RESERVE_MODEL_H
#define TESTS_RESERVE_MODEL_H

#include "event.h"

enum { MODEL_NEXUSES = 6, NOBODY = -1 }; /* Nexuses 2n and 2n+1 are one initiator's two ports. */

struct model_command {
    int sender, other; /* `other` is the port that SPEC_I_PT or a move names. */
    uint8_t action, type, flags;
    uint64_t key, action_key;
};

struct model {
    bool draft, compatible, always_persistent;
    enum picket_loss on_loss;
    uint64_t lease;

    uint64_t keys[MODEL_NEXUSES];
    uint8_t type;
    int holder;
    uint32_t generation;
    bool aptpl, ignoring;

    int reserver; /* Of the legacy reservation. */
    uint64_t expiry;
    enum { UNKNOWN, PRESENT, KEPT, GONE } presence[MODEL_NEXUSES];

    uint32_t effects[MODEL_NEXUSES]; /* The caller clears them before each event. */
};

/* Each of these gives the answer to the command. */
unsigned model_pr_out(struct model *model, struct model_command command);
unsigned model_set_capabilities(struct model *model, bool ignore);
unsigned model_reserve_6(struct model *model, int sender);
unsigned model_release_6(struct model *model, int sender);

void model_log_in(struct model *model, int nexus);
void model_lose(struct model *model, int nexus, uint64_t now);
void model_pass_time(struct model *model, uint64_t now);
void model_reset(struct model *model);
void model_lose_power(struct model *model);

bool model_allows(const struct model *model, int nexus, enum picket_access access);
uint64_t model_reservation_key(const struct model *model);

#endif
