/* The draft dialect: ignoring target ports. */
#include "fixture.h"

static void ignore_ports(void)
{
    set(PICKET_OPTION_DIALECT, PICKET_DIALECT_DRAFT);
    expect(GOOD, set_capabilities(C, 1));
}

TEST(the_standard_dialect_knows_neither_set_capabilities_nor_the_bit)
{
    expect(BAD_LENGTH, set_capabilities(A, 1));
    expect(BAD_LIST, pr_out(A, REGISTER, 0, 0, KEY_A, IGNORE_PORT));
}

TEST(the_target_port_counts_until_the_flag_is_set)
{
    set(PICKET_OPTION_DIALECT, PICKET_DIALECT_DRAFT);
    join(A, KEY_A);
    expect_key(A2, 0);
}

TEST(set_capabilities_needs_no_registration_and_counts_no_generation)
{
    ignore_ports();
    assert_true(picket_state_ignores_target_ports(state));
    expect(GOOD, set_capabilities(B2, 0));
    assert_false(picket_state_ignores_target_ports(state));
    assert_int_equal(picket_state_generation(state), 0);
}

TEST(set_capabilities_refuses_reserved_bits)
{
    set(PICKET_OPTION_DIALECT, PICKET_DIALECT_DRAFT);
    expect(BAD_LIST, set_capabilities(A, 0x05));
    expect_list_field(0, 2);
    expect(BAD_LIST, with_byte(set_capabilities(A, 1), 7, 1));
    expect_list_field(7, 0);
}

TEST(the_flag_survives_power_loss_without_aptpl)
{
    ignore_ports();
    assert_true(picket_outcome_must_save(outcome));
    join(A, KEY_A);
    lose_power();
    assert_true(picket_state_ignores_target_ports(state));
    assert_int_equal(registration_count(), 0);
}

TEST(the_flag_cannot_change_while_registrations_exist)
{
    ignore_ports();
    join(A, KEY_A);
    expect(REGISTRATIONS_PRESENT, set_capabilities(A, 0));
    expect(GOOD, set_capabilities(A, 1));
    expect_no_change();
    start_over();
    join(A, KEY_A);
    expect(REGISTRATIONS_PRESENT, set_capabilities(A, 1));
}

TEST(the_bit_in_a_register_must_equal_the_flag)
{
    set(PICKET_OPTION_DIALECT, PICKET_DIALECT_DRAFT);
    expect(BAD_LIST, pr_out(A, REGISTER, 0, 0, KEY_A, IGNORE_PORT));
    expect(BAD_LIST, pr_out(A, FORCE_REGISTER, 0, 0, KEY_A, IGNORE_PORT));
    ignore_ports();
    expect(BAD_LIST, pr_out(A, REGISTER, 0, 0, KEY_A, 0));
    expect(BAD_LIST, pr_out(A, FORCE_REGISTER, 0, 0, KEY_A, 0));
    expect_list_field(20, 1);
    expect(GOOD, pr_out(A, REGISTER, 0, 0, KEY_A, IGNORE_PORT));
    expect(GOOD, pr_out(A, RESERVE, 1, KEY_A, 0, 0));
}

TEST(an_initiator_port_has_one_registration_and_holds_through_every_port)
{
    ignore_ports();
    expect(GOOD, pr_out(A, REGISTER, 0, 0, KEY_A, IGNORE_PORT | ALL_TG_PT | APTPL));
    assert_int_equal(registration_count(), 1);
    reserve(A2, 3);
    lose_power();
    assert_true(may_write(A) && may_write(A2) && !may_write(iscsi_host("a", 2, 1)));
    expect(GOOD, pr_out(A, RELEASE, 3, KEY_A, 0, 0));
    assert_int_equal(reservation_count(), 0);
}

TEST(a_fence_reaches_the_victim_on_every_port)
{
    ignore_ports();
    join_all_and_reserve(5);
    expect(GOOD, pr_out(B2, FENCE, 6, KEY_B, KEY_A, 0));
    expect_effects(A, PREEMPTED | STOPPED);
    expect_effects(A2, PREEMPTED | STOPPED);
    expect_effects(B, 0);
    expect_effects(C2, RELEASED);
}

TEST(a_legacy_holder_is_no_other_initiator_on_its_other_port)
{
    ignore_ports();
    expect(GOOD, legacy(A, RESERVE_6, 0, 0, 0));
    assert_true(may_write(A2) && !may_write(B));
}

TEST(a_bus_identifier_never_has_its_port_ignored)
{
    host seven = other_host(PARALLEL, 7, 1);
    ignore_ports();
    join(seven, KEY_A);
    join(other_host(FIBRE_CHANNEL, 7, 1), KEY_B);
    reserve(seven, 3);
    assert_false(may_write(other_host(PARALLEL, 7, 2)));
    expect_key(other_host(PARALLEL, 7, 2), 0);
    expect_key(other_host(FIBRE_CHANNEL, 7, 2), KEY_B);
    expect(GOOD, pr_in(seven, REPORT_CAPABILITIES, 8));
    expect_data(0, 8, 0x02, 0x00, 0, 0, 0, 0);
}

TEST(report_capabilities_has_the_proposals_layout)
{
    set(PICKET_OPTION_DIALECT, PICKET_DIALECT_DRAFT);
    expect(GOOD, pr_in(A, REPORT_CAPABILITIES, 100));
    expect_data(0, 8, 0x03, 0x00, 0, 0, 0, 0);
    ignore_ports();
    expect(GOOD, pr_out(A, REGISTER, 0, 0, KEY_A, IGNORE_PORT | APTPL));
    assert_int_equal(picket_policy_add_elements(policy, 1, 1), PICKET_OK);
    expect(GOOD, pr_in(A, REPORT_CAPABILITIES, 4));
    expect_data(0, 8, 0x07, 0x03);
}

TEST(a_longer_list_is_still_register_and_move)
{
    ignore_ports();
    join_all_and_reserve(3);
    expect(BAD_LIST, move(A, KEY_A, A2, KEY_A, 0));
    expect(GOOD, move(A2, KEY_A, B2, KEY_B, UNREG));
    assert_true(may_write(B) && may_write(B2));
    expect_key(A, 0);
}

TEST(leaving_the_dialect_turns_each_registration_into_one_for_each_port)
{
    ignore_ports();
    join(A, KEY_A);
    join(B, KEY_B);
    reserve(A2, 5);
    set(PICKET_OPTION_DIALECT, PICKET_DIALECT_STANDARD);
    assert_true(picket_outcome_must_save(outcome));
    assert_false(picket_state_ignores_target_ports(state));
    assert_int_equal(registration_count(), 4);
    assert_true(is_held(A2, 5) && may_write(A) && may_write(B2) && !may_write(C));
}

TEST(leaving_the_dialect_keeps_a_holder_whose_port_is_gone)
{
    ignore_ports();
    join(A, KEY_A);
    reserve(A2, 3);
    assert_int_equal(picket_policy_set_target_ports(policy, (uint16_t[]){1}, 1), PICKET_OK);
    set(PICKET_OPTION_DIALECT, PICKET_DIALECT_STANDARD);
    assert_true(is_held(A2, 3));
}
