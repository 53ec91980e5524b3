#include "registry.h"

static bool covers_only_subject(const struct picket_outcome *event,
                                const struct picket_nexus *nexus)
{
    return picket_nexus_equal(nexus, &event->subject) &&
           port_that_counts(nexus, event->old->registrations.ignores_ports);
}

void rsv_registry_put(struct picket_outcome *event, const struct picket_nexus *nexus, uint64_t key,
                      uint16_t flags)
{
    struct table *registrations = &event->next->registrations;
    uint32_t row = rsv_table_find_covering(registrations, nexus);
    if (row != NO_ROW) {
        registrations->rows[row].value = key;
        registrations->rows[row].flags = flags;
        return;
    }
    event->registers_others |= !covers_only_subject(event, nexus);
    if (!rsv_table_add(registrations, nexus, key, flags))
        event->out_of_memory = true;
}

void rsv_registry_remove(struct picket_outcome *event, uint32_t row, uint32_t effects)
{
    bool others = !covers_only_subject(event, row_nexus(&event->old->registrations, row));
    event->registers_others |= others;
    event->concerns_others |= others && effects;
    event->next->registrations.rows[row].doomed = true;
    rsv_event_tell_registrant(event, row, effects | REGISTRATION_REMOVED);
}

void rsv_registry_clear(struct picket_outcome *event)
{
    for (uint32_t row = 0; row < event->old->registrations.count; row++)
        rsv_registry_remove(event, row, PICKET_ATTENTION_RESERVATIONS_PREEMPTED);
    event->next->reservation_count = 0;
}

/* A limit that was lowered stops growth, but not the changes that bring the count down. */
bool rsv_registry_is_over_limit(const struct picket_outcome *event)
{
    uint32_t count = event->next->registrations.count;
    return count > option(event, PICKET_OPTION_MAX_REGISTRATIONS) &&
           count > event->old->registrations.count;
}

/* A new registration of a bare name takes the place of those of that initiator's ports. */
static void absorb_covered(struct table *registrations)
{
    for (uint32_t row = 0; row < registrations->count; row++) {
        uint32_t by_name = rsv_table_find_name(registrations, row_nexus(registrations, row));
        if (by_name != NO_ROW && by_name != row)
            registrations->rows[row].doomed = true;
    }
}

static bool has_no_holder(const struct reservation *reservation, const void *context)
{
    const struct picket_state *state = context;
    if (is_all_registrants(reservation))
        return !state->registrations.count;
    return !is_legacy(reservation) && !picket_state_key(state, &reservation->holder);
}

static bool is_shared_and_has_no_holder(const struct reservation *reservation, const void *context)
{
    return admits_registrants(reservation) && has_no_holder(reservation, context);
}

struct verdict rsv_registry_settle(struct picket_outcome *event)
{
    struct picket_state *next = event->next;
    if (next->registrations.name_only_count > event->old->registrations.name_only_count)
        absorb_covered(&next->registrations);
    rsv_table_sweep(&next->registrations);
    if (rsv_registry_is_over_limit(event))
        return refuse(PICKET_WHY_TOO_MANY_REGISTRATIONS);

    if (rsv_state_drop_reservations(next, is_shared_and_has_no_holder, next))
        event->effects.survivors |= PICKET_ATTENTION_RESERVATIONS_RELEASED;
    rsv_state_drop_reservations(next, has_no_holder, next);
    next->generation++;
    return good();
}
