#include "lifetime.h"

enum {
    DESTROY_NEXUS = STOP_TASKS | PICKET_EFFECT_NEXUS_DESTROYED,
    ALL_NOTIFICATIONS = PICKET_NEXUS_LOST | PICKET_TRANSPORT_RESET,
};

void rsv_lifetime_end_legacy(struct picket_state *state)
{
    if (has_legacy_reservation(state))
        state->reservation_count = 0;
}

static bool keeps_nexuses(const struct picket_outcome *event)
{
    return option(event, PICKET_OPTION_ON_NEXUS_LOSS) == PICKET_LOSS_KEEP_EVERYTHING;
}

static bool keeps_reservations(const struct picket_outcome *event)
{
    return option(event, PICKET_OPTION_ON_NEXUS_LOSS) != PICKET_LOSS_RELEASE;
}

static bool was_made_by_subject(const struct reservation *reservation, const void *event)
{
    return is_legacy(reservation) && rsv_event_names(event, &reservation->maker);
}

static bool is_orphaned(const struct reservation *reservation, const void *context)
{
    (void)context;
    return reservation->orphaned;
}

static bool has_expired(const struct reservation *reservation, const void *now)
{
    return reservation->orphaned && reservation->expires_at != NEVER &&
           reservation->expires_at <= *(const uint64_t *)now;
}

static void start_lease(const struct picket_outcome *event, struct reservation *reservation,
                        uint64_t lost_at)
{
    uint64_t lease = option(event, PICKET_OPTION_LEASE_MS);
    reservation->orphaned = true;
    reservation->lost_at = lost_at;
    reservation->expires_at = lease && lease < NEVER - lost_at ? lost_at + lease : NEVER;
}

static void orphan_reservations(struct picket_outcome *event, uint64_t now)
{
    for (uint32_t i = 0; i < event->next->reservation_count; i++) {
        struct reservation *reservation = &event->next->reservations[i];
        if (was_made_by_subject(reservation, event) && !reservation->orphaned)
            start_lease(event, reservation, now);
    }
}

static void resume_reservations(struct picket_outcome *event)
{
    for (uint32_t i = 0; i < event->next->reservation_count; i++) {
        struct reservation *reservation = &event->next->reservations[i];
        if (was_made_by_subject(reservation, event)) {
            reservation->orphaned = false;
            reservation->lost_at = reservation->expires_at = 0;
        }
    }
}

static uint32_t count_nexuses(const struct table *nexuses, enum presence presence)
{
    uint32_t count = 0;
    for (uint32_t row = 0; row < nexuses->count; row++)
        count += nexuses->rows[row].flags == presence;
    return count;
}

static void add_nexus(struct picket_outcome *event, const struct picket_nexus *nexus,
                      enum presence presence)
{
    if (!rsv_table_add(&event->next->nexuses, nexus, 0, (uint16_t)presence))
        event->out_of_memory = true;
}

static void destroy_if_kept(struct picket_outcome *event, uint32_t row)
{
    struct table *nexuses = &event->next->nexuses;
    if (nexuses->rows[row].flags != NEXUS_KEPT)
        return;
    nexuses->rows[row].flags = NEXUS_DESTROYED;
    rsv_event_tell_nexus(event, rsv_table_find(&event->old->nexuses, row_nexus(nexuses, row)),
                         DESTROY_NEXUS);
}

/* Initiators that take a new ISID at each login would otherwise grow the table without end. */
static void forget_the_oldest(struct picket_outcome *event)
{
    struct table *nexuses = &event->next->nexuses;
    uint64_t limit = option(event, PICKET_OPTION_MAX_LOST_NEXUSES);
    uint32_t lost = nexuses->count - count_nexuses(nexuses, NEXUS_PRESENT);
    for (uint32_t row = 0; lost > limit; row++) {
        if (nexuses->rows[row].flags == NEXUS_PRESENT)
            continue;
        destroy_if_kept(event, row);
        nexuses->rows[row].doomed = true;
        lost--;
    }
    rsv_table_sweep(nexuses);
}

static bool is_newly_lost(const struct picket_outcome *event, uint32_t row)
{
    const struct table *old = &event->old->nexuses;
    return old->rows[row].flags == NEXUS_PRESENT && rsv_event_names(event, row_nexus(old, row));
}

/* Each moves to the end of the table, which keeps the lost ones in the order of their loss. */
static void lose_nexuses(struct picket_outcome *event, enum presence fate)
{
    const struct table *old = &event->old->nexuses;
    struct table *next = &event->next->nexuses;
    for (uint32_t row = 0; row < old->count; row++) {
        next->rows[row].doomed = is_newly_lost(event, row);
        if (old->rows[row].flags == NEXUS_KEPT && rsv_event_names(event, row_nexus(old, row)))
            next->rows[row].flags = (uint16_t)fate;
    }
    rsv_table_sweep(next);
    for (uint32_t row = 0; row < old->count; row++)
        if (is_newly_lost(event, row))
            add_nexus(event, row_nexus(old, row), fate);
    forget_the_oldest(event);
}

static struct verdict notify(struct picket_outcome *event, unsigned notifications, uint64_t now)
{
    if (!notifications || notifications & ~ALL_NOTIFICATIONS || !event->subject.target_port)
        return refuse(PICKET_WHY_BAD_ARGUMENT);
    bool reset = notifications & PICKET_TRANSPORT_RESET;
    if (reset || !keeps_reservations(event))
        rsv_state_drop_reservations(event->next, was_made_by_subject, event);
    else
        orphan_reservations(event, now);

    if (!(notifications & PICKET_NEXUS_LOST)) {
        event->effects.subject = STOP_TASKS | PICKET_ATTENTION_HARD_RESET;
        return good();
    }
    bool kept = keeps_nexuses(event) && !reset;
    event->effects.subject = kept ? PICKET_EFFECT_ABORT_TASKS : DESTROY_NEXUS;
    lose_nexuses(event, kept ? NEXUS_KEPT : NEXUS_DESTROYED);
    return good();
}

struct picket_outcome *picket_on_notification(const struct picket_policy *policy,
                                              const struct picket_state *state,
                                              const struct picket_nexus *nexus,
                                              unsigned notifications, uint64_t now)
{
    struct picket_outcome *event = rsv_event_new_change(policy, state, nexus);
    return event ? rsv_event_finish(event, notify(event, notifications, now)) : NULL;
}

struct picket_outcome *picket_on_port_notification(const struct picket_policy *policy,
                                                   const struct picket_state *state,
                                                   uint16_t target_port, unsigned notifications,
                                                   uint64_t now)
{
    struct picket_outcome *event = rsv_event_new_change(policy, state, NULL);
    if (!event)
        return NULL;
    event->subject.target_port = target_port;
    return rsv_event_finish(event, notify(event, notifications, now));
}

static uint32_t effects_of_arrival(const struct table *nexuses, uint32_t row)
{
    if (row != NO_ROW && nexuses->rows[row].flags != NEXUS_DESTROYED)
        return 0;
    bool alone = count_nexuses(nexuses, NEXUS_DESTROYED) == nexuses->count;
    return PICKET_EFFECT_NEXUS_MADE | (alone ? PICKET_EFFECT_RESTORE_MODES : 0) |
           (row == NO_ROW ? PICKET_ATTENTION_POWER_ON : PICKET_ATTENTION_NEXUS_LOSS);
}

struct picket_outcome *picket_on_nexus_seen(const struct picket_policy *policy,
                                            const struct picket_state *state,
                                            const struct picket_nexus *nexus)
{
    struct picket_outcome *event = rsv_event_new_change(policy, state, nexus);
    if (!event)
        return NULL;
    uint32_t row = rsv_table_find(&state->nexuses, nexus);
    event->effects.subject = effects_of_arrival(&state->nexuses, row);
    if (row == NO_ROW)
        add_nexus(event, nexus, NEXUS_PRESENT);
    else
        event->next->nexuses.rows[row].flags = NEXUS_PRESENT;
    resume_reservations(event);
    return rsv_event_finish(event, good());
}

struct picket_outcome *picket_on_reset(const struct picket_policy *policy,
                                       const struct picket_state *state, enum picket_reset reset)
{
    struct picket_outcome *event = rsv_event_new_change(policy, state, NULL);
    if (!event)
        return NULL;
    if ((unsigned)reset > PICKET_RESET_HARD)
        return rsv_event_finish(event, refuse(PICKET_WHY_BAD_ARGUMENT));
    rsv_lifetime_end_legacy(event->next);
    event->effects.everyone =
        STOP_TASKS | PICKET_EFFECT_RESTORE_MODES |
        (reset == PICKET_RESET_HARD ? PICKET_ATTENTION_HARD_RESET : PICKET_ATTENTION_UNIT_RESET);
    return rsv_event_finish(event, good());
}

struct picket_outcome *picket_on_time(const struct picket_policy *policy,
                                      const struct picket_state *state, uint64_t now)
{
    struct picket_outcome *event = rsv_event_new(policy, state, NULL);
    if (!event)
        return NULL;
    if (picket_state_deadline(state) <= now && rsv_event_edit(event))
        rsv_state_drop_reservations(event->next, has_expired, &now);
    return rsv_event_finish(event, good());
}

void rsv_lifetime_apply_policy(struct picket_outcome *event)
{
    struct picket_state *next = event->next;
    if (option(event, PICKET_OPTION_LEGACY) == PICKET_LEGACY_OFF)
        rsv_lifetime_end_legacy(next);
    if (!keeps_reservations(event))
        rsv_state_drop_reservations(next, is_orphaned, NULL);
    for (uint32_t i = 0; i < next->reservation_count; i++)
        if (next->reservations[i].orphaned)
            start_lease(event, &next->reservations[i], next->reservations[i].lost_at);
    for (uint32_t row = 0; !keeps_nexuses(event) && row < next->nexuses.count; row++)
        destroy_if_kept(event, row);
    forget_the_oldest(event);
}
