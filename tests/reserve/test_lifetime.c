/* How long a nexus and a legacy reservation live. */
#include "fixture.h"

enum {
    FIRST_TIME = PICKET_EFFECT_NEXUS_MADE | PICKET_ATTENTION_POWER_ON,
    RETURNING = PICKET_EFFECT_NEXUS_MADE | PICKET_ATTENTION_NEXUS_LOSS,
    ALONE = PICKET_EFFECT_RESTORE_MODES,
    BOTH = PICKET_NEXUS_LOST | PICKET_TRANSPORT_RESET,
};

static void arrive(host nexus, uint32_t effects)
{
    expect(GOOD, seen(nexus));
    expect_effects(nexus, effects);
}

static void lose(host nexus, uint64_t now)
{
    expect(GOOD, notify(nexus, PICKET_NEXUS_LOST, now));
}

static void reserve_under(enum picket_loss option, host nexus)
{
    start_over();
    set(PICKET_OPTION_ON_NEXUS_LOSS, option);
    expect(GOOD, seen(nexus));
    expect(GOOD, legacy(nexus, RESERVE_6, 0, 0, 0));
}

TEST(a_new_nexus_gets_an_attention_and_the_first_restores_the_mode_pages)
{
    arrive(A, FIRST_TIME | ALONE);
    assert_false(picket_outcome_concerns_others(outcome));
    arrive(B, FIRST_TIME);
    expect_effects(A, 0);
    arrive(B, 0);
    expect_no_change();
    lose(A, 0);
    arrive(A, RETURNING);
    lose(A, 0);
    lose(B, 0);
    arrive(B, RETURNING | ALONE);
}

TEST(option_c_destroys_the_nexus_with_its_aca_and_reservation)
{
    reserve_under(PICKET_LOSS_RELEASE, A);
    lose(A2, 0);
    assert_false(may_write(B));
    lose(A, 0);
    expect_effects(A, DESTROYED);
    expect_effects(A2, 0);
    assert_true(may_write(B));
}

TEST(option_b_destroys_the_nexus_and_keeps_the_reservation_for_the_same_port)
{
    reserve_under(PICKET_LOSS_KEEP_RESERVATION, A);
    lose(A, 0);
    expect_effects(A, DESTROYED);
    assert_true(reservation_at(0).orphaned && !may_write(B) && !may_write(iscsi_host("a", 2, 1)));
    assert_true(picket_state_deadline(state) == UINT64_MAX);
    expect(GOOD, time_is(UINT64_MAX));
    arrive(A, RETURNING | ALONE);
    assert_true(!reservation_at(0).orphaned && may_write(A));
}

TEST(option_a_ends_only_the_tasks)
{
    reserve_under(PICKET_LOSS_KEEP_EVERYTHING, A);
    lose(A, 0);
    expect_effects(A, PICKET_EFFECT_ABORT_TASKS);
    assert_false(may_write(B));
    arrive(B, FIRST_TIME);
    arrive(A, 0);
    assert_true(may_write(A));
}

TEST(a_persistent_reservation_outlives_sessions_and_every_reset)
{
    expect(GOOD, seen(A));
    join_all_and_reserve(3);
    lose(A, 0);
    expect(GOOD, notify(A, BOTH, 0));
    expect(GOOD, notify_port(1, BOTH));
    expect(GOOD, reset(PICKET_RESET_LOGICAL_UNIT));
    expect(GOOD, reset(PICKET_RESET_HARD));
    expect(GOOD, seen(iscsi_host("a", 1, 1)));
    assert_true(is_held(A, 3) && may_write(A));
    assert_int_equal(registration_count(), 3);
}

TEST(a_reset_frees_the_legacy_reservation_and_reaches_every_nexus)
{
    for (unsigned option = 0; option <= PICKET_LOSS_KEEP_EVERYTHING; option++) {
        reserve_under(option, A);
        lose(A, 0);
        expect(GOOD, reset(PICKET_RESET_LOGICAL_UNIT));
        expect_effects(C2, STOPPED | ALONE | PICKET_ATTENTION_UNIT_RESET);
        assert_true(may_write(B));
        reserve_under(option, A);
        expect(GOOD, reset(PICKET_RESET_HARD));
        expect_effects(A, STOPPED | ALONE | PICKET_ATTENTION_HARD_RESET);
        assert_true(may_write(B));
    }
}

TEST(a_parallel_bus_reset_loses_every_nexus_of_the_bus_and_the_reservation)
{
    host seven = other_host(PARALLEL, 7, 1);
    host six = other_host(PARALLEL, 6, 1);
    host other_bus = other_host(PARALLEL, 7, 2);
    reserve_under(PICKET_LOSS_KEEP_RESERVATION, seven);
    arrive(six, FIRST_TIME);
    arrive(other_bus, FIRST_TIME);
    expect(GOOD, notify_port(1, BOTH));
    expect_effects(seven, DESTROYED);
    expect_effects(six, DESTROYED);
    expect_effects(other_bus, 0);
    assert_true(may_write(six));
    arrive(six, RETURNING);
    arrive(other_bus, 0);
}

TEST(a_fibre_channel_logout_loses_the_nexus_and_its_own_reservation)
{
    host holder = other_host(FIBRE_CHANNEL, 1, 1);
    host other = other_host(FIBRE_CHANNEL, 2, 1);
    for (unsigned option = 0; option <= PICKET_LOSS_KEEP_EVERYTHING; option++) {
        reserve_under(option, holder);
        expect(GOOD, notify(other, BOTH, 0));
        assert_false(may_write(other));
        expect(GOOD, notify(holder, BOTH, 0));
        expect_effects(holder, DESTROYED);
        assert_true(may_write(other));
    }
}

TEST(an_iscsi_logout_loses_the_nexus_and_only_a_transport_reset_the_reservation)
{
    reserve_under(PICKET_LOSS_KEEP_RESERVATION, A);
    lose(A, 0);
    assert_false(may_write(B));
    arrive(B, FIRST_TIME | ALONE);
    expect(GOOD, notify_port(1, PICKET_TRANSPORT_RESET));
    expect_effects(B, STOPPED | PICKET_ATTENTION_HARD_RESET);
    assert_true(may_write(B));
    arrive(B, 0);
}

TEST(a_transport_reset_with_the_loss_destroys_a_kept_nexus)
{
    reserve_under(PICKET_LOSS_KEEP_EVERYTHING, A);
    lose(A, 0);
    expect(GOOD, notify_port(1, BOTH));
    expect_effects(A, DESTROYED);
    arrive(A, RETURNING | ALONE);
}

TEST(the_lease_runs_from_the_first_loss)
{
    set(PICKET_OPTION_LEASE_MS, 30);
    reserve_under(PICKET_LOSS_KEEP_RESERVATION, A);
    expect(GOOD, time_is(500));
    lose(A, 1000);
    lose(A, 1020);
    assert_int_equal(picket_state_deadline(state), 1030);
    expect(GOOD, time_is(1029));
    expect_no_change();
    expect(GOOD, time_is(1030));
    assert_true(may_write(B) && picket_state_deadline(state) == UINT64_MAX);
}

TEST(a_holder_that_returns_in_time_stops_the_lease)
{
    set(PICKET_OPTION_LEASE_MS, 30);
    reserve_under(PICKET_LOSS_KEEP_EVERYTHING, A);
    lose(A, 0);
    arrive(A, 0);
    expect(GOOD, time_is(100));
    assert_false(may_write(B));
}

TEST(a_new_policy_applies_to_what_is_already_lost)
{
    reserve_under(PICKET_LOSS_KEEP_EVERYTHING, A);
    lose(A, 1000);
    set(PICKET_OPTION_LEASE_MS, UINT64_MAX);
    assert_true(picket_state_deadline(state) == UINT64_MAX);
    set(PICKET_OPTION_LEASE_MS, 5);
    assert_int_equal(picket_state_deadline(state), 1005);
    set(PICKET_OPTION_ON_NEXUS_LOSS, PICKET_LOSS_KEEP_RESERVATION);
    expect_effects(A, DESTROYED);
    assert_false(may_write(B));
    set(PICKET_OPTION_ON_NEXUS_LOSS, PICKET_LOSS_RELEASE);
    assert_true(may_write(B));
}

TEST(the_nexus_lost_longest_ago_is_forgotten_and_destroyed)
{
    set(PICKET_OPTION_ON_NEXUS_LOSS, PICKET_LOSS_KEEP_EVERYTHING);
    set(PICKET_OPTION_MAX_LOST_NEXUSES, 2);
    for (size_t i = 0; i < HOST_COUNT; i++)
        expect(GOOD, seen(hosts[i]));
    lose(B, 0);
    lose(A, 0);
    lose(C, 0);
    expect_effects(B, DESTROYED);
    expect_effects(A, 0);
    arrive(A, 0);
    arrive(B, FIRST_TIME);
    set(PICKET_OPTION_MAX_LOST_NEXUSES, 0);
    expect_effects(C, DESTROYED);
    lose(A, 0);
    expect_effects(A, DESTROYED);
}

TEST(an_event_with_an_argument_out_of_range_is_refused)
{
    struct event events[] = {notify(A, 0, 0), notify(A, 4, 0), notify_port(0, BOTH),
                             reset(2),        order(3, NULL),  order(PICKET_ORDER_EVICT, NULL)};
    for (size_t i = 0; i < COUNT(events); i++) {
        expect(BAD_CDB, events[i]);
        assert_int_equal(picket_outcome_reason(outcome), PICKET_WHY_BAD_ARGUMENT);
    }
}
