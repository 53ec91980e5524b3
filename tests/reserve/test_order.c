/* An administrator's orders. */
#include "fixture.h"

TEST(evicting_a_name_fences_all_its_ports)
{
    host second = iscsi_host("b", 2, 2);
    join_all_and_reserve(5);
    join(second, 77);
    expect(GOOD, order(PICKET_ORDER_EVICT, iscsi_host("b", ANY_ISID, 1)));
    expect_effects(B, PREEMPTED | STOPPED);
    expect_effects(second, PREEMPTED | STOPPED);
    expect_effects(C, 0);
    assert_true(is_held(A, 5) && !may_write(B) && !may_write(second));
    assert_int_equal(picket_state_generation(state), 5);
}

TEST(evicting_a_port_spares_other_isids_but_not_a_bare_name_that_covers_it)
{
    host second = iscsi_host("a", 2, 1);
    join(second, KEY_A);
    join(A, KEY_A);
    join(iscsi_host("a", ANY_ISID, 2), KEY_A);
    expect(GOOD, order(PICKET_ORDER_EVICT, A));
    expect_effects(A, PREEMPTED | STOPPED);
    expect_key(A2, 0);
    expect_key(second, KEY_A);
}

TEST(evicting_a_holder_ends_its_reservation)
{
    join_all_and_reserve(5);
    expect(GOOD, order(PICKET_ORDER_EVICT, A));
    expect_effects(A, PREEMPTED | STOPPED);
    expect_effects(B, RELEASED);
    assert_int_equal(reservation_count(), 0);
    start_over();
    expect(GOOD, legacy(A, RESERVE_6, 0, 0, 0));
    expect(GOOD, order(PICKET_ORDER_EVICT, A2));
    assert_int_equal(reservation_count(), 0);
}

TEST(evicting_a_stranger_is_refused)
{
    join(A, KEY_A);
    expect(CONFLICT, order(PICKET_ORDER_EVICT, B));
    assert_int_equal(picket_outcome_reason(outcome), PICKET_WHY_NO_SUCH_INITIATOR);
}

TEST(freeing_a_legacy_reservation_disturbs_nobody)
{
    expect(GOOD, legacy(A, RESERVE_6, 0, 0, 0));
    expect(GOOD, order(PICKET_ORDER_FREE_LEGACY, NULL));
    expect_effects(A, 0);
    expect_effects(B, 0);
    join_all_and_reserve(3);
    expect(GOOD, order(PICKET_ORDER_FREE_LEGACY, NULL));
    expect_no_change();
}

TEST(clear_ends_registrations_reservations_and_damage)
{
    join_all_and_reserve(5);
    expect(GOOD, order(PICKET_ORDER_CLEAR, NULL));
    expect_effects(A, CLEARED);
    assert_int_equal(registration_count() + reservation_count(), 0);
    use_state(picket_state_new_damaged());
    expect(GOOD, order(PICKET_ORDER_CLEAR, NULL));
    assert_true(picket_outcome_must_save(outcome) && may_write(A));
}

TEST(an_order_for_everyone_refuses_to_name_an_initiator)
{
    join_all_and_reserve(5);
    for (enum picket_order which = PICKET_ORDER_FREE_LEGACY; which <= PICKET_ORDER_CLEAR; which++) {
        step(order(which, B));
        assert_int_equal(picket_outcome_reason(outcome), PICKET_WHY_BAD_ARGUMENT);
    }
    assert_true(is_held(A, 5));
}
