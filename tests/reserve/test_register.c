/* Registering: keys, APTPL, ALL_TG_PT, SPEC_I_PT and the limit. */
#include "fixture.h"

TEST(register_needs_zero_at_first_and_the_old_key_after)
{
    expect(CONFLICT, pr_out(A, REGISTER, 0, 1, KEY_A, 0));
    expect(GOOD, pr_out(A, REGISTER, 0, 0, KEY_A, 0));
    expect(CONFLICT, pr_out(A, REGISTER, 0, 0, KEY_B, 0));
    assert_int_equal(picket_outcome_reason(outcome), PICKET_WHY_WRONG_KEY);
    expect(GOOD, pr_out(A, REGISTER, 0, KEY_A, UINT64_MAX, 0));
    expect_key(A, UINT64_MAX);
    expect(GOOD, pr_out(A, REGISTER, 0, UINT64_MAX, 0, 0));
    expect_key(A, 0);
    assert_int_equal(picket_state_generation(state), 3);
}

TEST(register_ignores_scope_type_and_any_reservation)
{
    join_all_and_reserve(3);
    expect(GOOD, pr_out(B2, REGISTER, 0xff, 0, KEY_B, 0));
    expect(GOOD, pr_out(B2, FORCE_REGISTER, 0xff, 99, KEY_C, 0));
    expect_key(B2, KEY_C);
    assert_true(is_held(A, 3));
}

TEST(registering_key_zero_on_an_unregistered_path_does_nothing)
{
    expect(GOOD, pr_out(A, REGISTER, 0, 0, KEY_A, APTPL));
    expect(GOOD, pr_out(B, FORCE_REGISTER, 0, 0, 0, 0));
    expect_no_change();
    expect(GOOD, pr_out(B, REGISTER, 0, 0, 0, 0));
    expect_no_change();
}

TEST(a_registration_includes_its_target_port_by_default)
{
    join(A, KEY_A);
    reserve(A, 5);
    expect_key(A2, 0);
    assert_false(may_write(A2));
}

TEST(the_holder_changes_its_key_and_the_reservation_shows_it)
{
    join_all_and_reserve(5);
    expect(GOOD, pr_out(A, REGISTER, 0, KEY_A, 77, 0));
    assert_int_equal(reservation_at(0).key, 77);
}

TEST(a_sole_holder_that_unregisters_releases)
{
    for (size_t i = 0; i < 4; i++) {
        start_over();
        join_all_and_reserve(all_types[i]);
        join(A, 0);
        assert_int_equal(reservation_count(), 0);
        expect_effects(A, 0);
        expect_effects(B, all_types[i] >= 5 ? RELEASED : 0);
        expect_effects(B2, 0);
    }
}

TEST(an_all_registrants_reservation_stays_until_the_last_one_leaves)
{
    join_all_and_reserve(7);
    join(A, 0);
    join(B, 0);
    assert_true(is_held(NULL, 7));
    assert_int_equal(reservation_at(0).key, 0);
    join(C, 0);
    assert_int_equal(reservation_count(), 0);
}

TEST(the_latest_aptpl_bit_decides_what_survives_power_loss)
{
    join(B, KEY_B);
    assert_false(picket_outcome_must_save(outcome));
    expect(GOOD, pr_out(A, REGISTER, 0, 0, KEY_A, APTPL));
    assert_true(picket_outcome_must_save(outcome));
    reserve(B, 6);
    lose_power();
    expect_key(A, KEY_A);
    assert_true(is_held(B, 6));
    assert_int_equal(picket_state_generation(state), 0);

    join(C, KEY_C);
    assert_true(picket_outcome_must_save(outcome));
    lose_power();
    assert_int_equal(registration_count() + reservation_count(), 0);
}

TEST(register_flags_are_ignored_by_the_other_actions)
{
    join(A, KEY_A);
    expect(GOOD, pr_out(A, RESERVE, 1, KEY_A, 0, APTPL | IGNORE_PORT | ALL_TG_PT));
    assert_false(picket_state_is_persistent(state));
}

TEST(persist_always_keeps_what_was_made_without_aptpl)
{
    set(PICKET_OPTION_PERSIST, PICKET_PERSIST_ALWAYS);
    assert_false(picket_outcome_must_save(outcome));
    join_all_and_reserve(5);
    lose_power();
    assert_false(picket_outcome_must_save(outcome));
    assert_true(is_held(A, 5));
    set(PICKET_OPTION_PERSIST, PICKET_PERSIST_APTPL);
    assert_true(picket_outcome_must_save(outcome));
    lose_power();
    assert_int_equal(registration_count(), 0);
}

TEST(all_tg_pt_registers_on_every_port_but_only_one_nexus_holds)
{
    struct picket_registration registration;
    expect(GOOD, pr_out(A2, REGISTER, 0, 0, KEY_A, ALL_TG_PT));
    expect_key(A, KEY_A);
    reserve(A2, 1);
    assert_false(may_write(A));
    assert_true(picket_state_registration(state, 0, &registration));
    assert_true(registration.by_all_tg_pt && registration.holder && !registration.all_target_ports);
    expect(GOOD, pr_out(A, REGISTER, 0, KEY_A, 0, ALL_TG_PT));
    assert_int_equal(registration_count() + reservation_count(), 0);
}

TEST(all_tg_pt_fails_whole_if_another_port_has_another_key)
{
    join(A2, KEY_B);
    expect(CONFLICT, pr_out(A, REGISTER, 0, 0, KEY_A, ALL_TG_PT));
    expect(GOOD, pr_out(A, FORCE_REGISTER, 0, 0, KEY_A, ALL_TG_PT));
    expect_key(A2, KEY_A);
}

TEST(all_tg_pt_is_refused_for_a_bus_identifier)
{
    expect(BAD_LIST, pr_out(other_host(PARALLEL, 7, 1), REGISTER, 0, 0, KEY_A, ALL_TG_PT));
    expect_list_field(20, 2);
}

static struct event register_naming(host first, host second, uint8_t flags)
{
    return with_port_named(with_port_named(pr_out(A, REGISTER, 0, 0, KEY_A, flags), first), second);
}

TEST(without_spec_i_pt_only_the_sender_is_registered)
{
    expect(GOOD, pr_out(A, REGISTER, 0, 0, KEY_A, 0));
    assert_int_equal(registration_count(), 1);
}

TEST(spec_i_pt_registers_the_sender_and_each_named_port)
{
    expect(GOOD, register_naming(B, C, 0));
    expect_key(A, KEY_A);
    expect_key(B, KEY_A);
    expect_key(C, KEY_A);
    assert_int_equal(registration_count(), 3);
    assert_int_equal(picket_state_generation(state), 1);
    start_over();
    expect(GOOD, register_naming(B, C, ALL_TG_PT));
    assert_int_equal(registration_count(), 6);
}

TEST(spec_i_pt_takes_fibre_channel_sas_and_parallel_ids)
{
    host named[] = {other_host(FIBRE_CHANNEL, 1, 1), other_host(SAS, 1, 1),
                    other_host(PARALLEL, 1, 1)};
    expect(GOOD, with_port_named(register_naming(named[0], named[1], APTPL), named[2]));
    lose_power();
    for (size_t i = 0; i < COUNT(named); i++)
        expect_key(named[i], KEY_A);
}

TEST(spec_i_pt_is_refused_with_every_action_but_register)
{
    join(A, KEY_A);
    for (unsigned action = RESERVE; action <= FORCE_REGISTER; action++) {
        struct event command = pr_out(A, (uint8_t)action, 1, KEY_A, KEY_A, SPEC_I_PT);
        expect(BAD_LIST, command);
        expect(BAD_LIST, with_port_named(command, B));
        expect_list_field(20, 3);
    }
}

TEST(spec_i_pt_is_refused_from_a_registered_nexus)
{
    join(A, KEY_A);
    expect(BAD_LIST, with_port_named(pr_out(A, REGISTER, 0, KEY_A, KEY_B, 0), B));
}

TEST(spec_i_pt_makes_no_registration_if_one_of_them_fails)
{
    join(C, KEY_C);
    expect(BAD_LIST, register_naming(B, C, 0));
    expect_list_field(28 + 48, -1);
    expect(BAD_LIST, register_naming(B, iscsi_host("c", ANY_ISID, 1), 0));
    expect(BAD_LIST, with_byte(register_naming(B, iscsi_host("d", 1, 1), 0), 28 + 48, 0x0f));
    expect_list_field(28 + 48, -1);
    set(PICKET_OPTION_MAX_REGISTRATIONS, 3);
    expect(NO_ROOM_TO_REGISTER, register_naming(B, iscsi_host("d", 1, 1), 0));
    assert_int_equal(registration_count(), 1);
}

TEST(spec_i_pt_may_name_the_sender_or_a_port_twice)
{
    expect(GOOD, with_port_named(register_naming(B, B, 0), A));
    assert_int_equal(registration_count(), 2);
    start_over();
    expect(GOOD, register_naming(iscsi_host("a", ANY_ISID, 1), iscsi_host("a", 5, 1), 0));
    assert_int_equal(registration_count(), 1);
}

TEST(a_bare_name_covers_every_isid_on_that_target_port)
{
    host stranger = iscsi_host("b", 99, 1);
    expect(GOOD, register_naming(iscsi_host("b", ANY_ISID, 1), C, 0));
    reserve(stranger, 3);
    assert_true(may_write(B));
    assert_false(may_write(B2));
    assert_false(may_write(iscsi_host("bb", 1, 1)));
    join(B, KEY_B);
    expect_key(stranger, KEY_B);
    expect(GOOD, pr_out(A, FENCE, 3, KEY_A, KEY_B, 0));
    expect_effects(B, PREEMPTED | STOPPED);
    expect_effects(stranger, PREEMPTED | STOPPED);
}

TEST(the_default_limit_takes_8192_registrations_and_refuses_the_next)
{
    enum { LIMIT = 8192 };
    static host many[LIMIT];
    for (long i = 0; i < LIMIT; i++) {
        many[i] = iscsi_host("many", i, 1);
        assert_int_equal(quick_step(pr_out(many[i], REGISTER, 0, 0, 1 + i % 3, APTPL)), GOOD);
    }
    expect(NO_ROOM_TO_REGISTER, pr_out(A, REGISTER, 0, 0, KEY_A, 0));
    expect(GOOD, pr_out(many[0], PREEMPT, 0, 1, 2, 0));
    lose_power();
    for (long i = 0; i < LIMIT; i++)
        expect_key(many[i], i % 3 == 1 ? 0 : 1 + i % 3);
}

TEST(a_lowered_limit_still_lets_hosts_change_keys_and_leave)
{
    join_all_and_reserve(5);
    set(PICKET_OPTION_MAX_REGISTRATIONS, 1);
    join(A, 77);
    join(B, 0);
    expect(NO_ROOM_TO_REGISTER, pr_out(B, REGISTER, 0, 0, KEY_B, 0));
}
