/* Unit attentions. A nexus holds a set of them, so none is ever lost and none takes memory. */
#pragma once

#include <stdint.h>

/* Lower bits are reported first. */
enum attention {
    ATTENTION_POWER_ON = 1 << 0,
    ATTENTION_HARD_RESET = 1 << 1,
    ATTENTION_UNIT_RESET = 1 << 2,
    ATTENTION_NEXUS_LOSS = 1 << 3,
    ATTENTION_REGISTRATIONS_PREEMPTED = 1 << 4,
    ATTENTION_RESERVATIONS_PREEMPTED = 1 << 5,
    ATTENTION_RESERVATIONS_RELEASED = 1 << 6,
    ATTENTION_COMMANDS_CLEARED = 1 << 7,
    ATTENTION_MEDIUM_CHANGED = 1 << 8,
    ATTENTION_CAPACITY_CHANGED = 1 << 9,
    ATTENTION_MODES_CHANGED = 1 << 10,
    ATTENTION_LUNS_CHANGED = 1 << 11,
    ATTENTION_PREVIOUS_BUSY = 1 << 12,
    ATTENTION_PREVIOUS_TASK_SET_FULL = 1 << 13,
    ATTENTION_PREVIOUS_CONFLICT = 1 << 14,

    ALL_ATTENTIONS = (ATTENTION_PREVIOUS_CONFLICT << 1) - 1,
    ATTENTIONS_OF_RESET =
        ATTENTION_POWER_ON | ATTENTION_HARD_RESET | ATTENTION_UNIT_RESET | ATTENTION_NEXUS_LOSS,
};

/* The attentions among a set of the engine's effects. */
uint32_t attentions_of_effects(uint32_t effects);

/* The sense code of the first of a set that is not empty, and the set once that is reported. */
uint32_t attention_first(uint32_t attentions);
uint32_t attentions_after_first(uint32_t attentions);
