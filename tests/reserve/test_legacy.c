/* RESERVE and RELEASE of the whole unit, and their exclusion with persistent reservations. */
#include "fixture.h"

static const uint8_t opcodes[] = {RESERVE_6, RELEASE_6, RESERVE_10, RELEASE_10};

static struct event plain(host sender, uint8_t opcode)
{
    return legacy(sender, opcode, 0, 0, 0);
}

static void expect_of_all_four(unsigned answer, host sender)
{
    for (size_t i = 0; i < COUNT(opcodes); i++) {
        expect(answer, plain(sender, opcodes[i]));
        expect_no_change();
    }
}

static void name_devices(void)
{
    assert_int_equal(picket_policy_add_device_id(policy, 2, B), PICKET_OK);
    assert_int_equal(
        picket_policy_add_device_id(policy, 0x1122334455667788, iscsi_host("c", ANY_ISID, 1)),
        PICKET_OK);
}

TEST(a_legacy_reservation_shuts_out_every_other_nexus)
{
    expect(GOOD, plain(A, RESERVE_6));
    for (unsigned access = 0; access < PICKET_ACCESS_ALWAYS; access++)
        assert_int_equal(picket_check(state, A2, access), PICKET_WHY_LEGACY_RESERVED);
    assert_int_equal(picket_check(state, B, PICKET_ACCESS_ALWAYS), PICKET_ALLOWED);
    expect(CONFLICT, plain(B, RESERVE_10));
    expect(GOOD, plain(A, RESERVE_10));
    assert_true(may_write(A));
    expect(GOOD, plain(A, RELEASE_10));
    assert_true(may_write(B));
}

TEST(release_from_a_non_holder_is_good_and_changes_nothing)
{
    expect(GOOD, plain(A, RESERVE_6));
    expect(GOOD, plain(B, RELEASE_6));
    expect_no_change();
}

TEST(any_registration_makes_every_reserve_and_release_conflict)
{
    join(A, KEY_A);
    expect_of_all_four(CONFLICT, A);
    expect_of_all_four(CONFLICT, B);
    reserve(A, 5);
    expect_of_all_four(CONFLICT, A);
    join(A, 0);
    expect(GOOD, plain(B, RESERVE_6));
}

TEST(a_legacy_reservation_makes_every_persistent_command_conflict_for_its_holder_too)
{
    for (unsigned rule = PICKET_LEGACY_ON; rule <= PICKET_LEGACY_COMPATIBLE; rule++) {
        set(PICKET_OPTION_LEGACY, rule);
        expect(GOOD, plain(A, RESERVE_6));
        for (uint8_t action = 0; action < 32; action++) {
            expect(CONFLICT, pr_in(A, action, 8));
            expect(CONFLICT, pr_in(B, action, 8));
            expect(CONFLICT, pr_out(A, action, 1, 0, KEY_A, 0));
            expect(CONFLICT, pr_out(B, action, 1, 0, KEY_B, 0));
        }
    }
}

TEST(the_compatible_rule_excepts_those_whom_the_persistent_reservation_admits)
{
    set(PICKET_OPTION_LEGACY, PICKET_LEGACY_COMPATIBLE);
    join(A, KEY_A);
    expect_of_all_four(CONFLICT, A);
    for (size_t i = 0; i < COUNT(all_types); i++) {
        start_over();
        join_all_and_reserve(all_types[i]);
        expect_of_all_four(GOOD, A);
        expect_of_all_four(all_types[i] >= 5 ? GOOD : CONFLICT, B);
        expect_of_all_four(CONFLICT, B2);
    }
}

TEST(with_legacy_reservations_off_the_commands_do_not_exist)
{
    expect(GOOD, plain(A, RESERVE_6));
    set(PICKET_OPTION_LEGACY, PICKET_LEGACY_OFF);
    assert_true(may_write(B));
    expect_of_all_four(BAD_OPCODE, A);
}

TEST(a_legacy_reservation_is_never_saved)
{
    set(PICKET_OPTION_PERSIST, PICKET_PERSIST_ALWAYS);
    expect(GOOD, plain(A, RESERVE_6));
    assert_false(picket_outcome_must_save(outcome));
    lose_power();
    assert_true(may_write(B));
}

TEST(a_third_party_gets_the_access_and_the_maker_keeps_the_control)
{
    name_devices();
    expect(GOOD, legacy(A, RESERVE_10, THIRD_PARTY, 0, 2));
    assert_true(reservation_at(0).third_party);
    assert_true(may_write(B) && may_write(B2) && !may_write(A));
    expect(CONFLICT, plain(B, RESERVE_10));
    expect(GOOD, plain(B, RELEASE_10));
    expect(GOOD, plain(A, RELEASE_10));
    expect(GOOD, legacy(C, RELEASE_10, THIRD_PARTY, 0, 2));
    expect(GOOD, with_long_id(legacy(A, RELEASE_10, THIRD_PARTY, 0, 0), 0x1122334455667788));
    assert_int_equal(reservation_count(), 1);
    expect(GOOD, legacy(A, RELEASE_10, THIRD_PARTY, 0, 2));
    assert_int_equal(reservation_count(), 0);
}

TEST(a_long_id_comes_in_an_eight_byte_list)
{
    struct event command =
        with_long_id(legacy(A, RESERVE_10, THIRD_PARTY, 0, 2), 0x1122334455667788);
    name_devices();
    expect(BAD_LENGTH, with_length(command, 7));
    expect(BAD_LENGTH, with_length(command, 9));
    expect(GOOD, command);
    assert_true(may_write(C2) && may_write(iscsi_host("c", 9, 1)) && !may_write(B));
}

TEST(an_unknown_device_id_is_an_illegal_request)
{
    name_devices();
    expect(BAD_CDB, legacy(A, RESERVE_10, THIRD_PARTY, 0, 3));
    expect_cdb_field(3, -1);
    expect(BAD_LIST, with_long_id(legacy(A, RESERVE_10, THIRD_PARTY, 0, 0), 3));
    expect_list_field(0, -1);
}

TEST(a_third_party_on_a_parallel_bus_is_on_the_makers_bus)
{
    assert_int_equal(picket_policy_add_device_id(policy, 6, other_host(PARALLEL, 6, 1)), PICKET_OK);
    expect(GOOD, legacy(other_host(PARALLEL, 7, 2), RESERVE_10, THIRD_PARTY, 0, 6));
    assert_true(may_write(other_host(PARALLEL, 6, 2)) && !may_write(other_host(PARALLEL, 6, 1)));
}

TEST(the_maker_supersedes_its_reservation_and_a_failure_leaves_it)
{
    name_devices();
    expect(GOOD, plain(A, RESERVE_10));
    expect(BAD_CDB, legacy(A, RESERVE_10, THIRD_PARTY, 0, 3));
    assert_true(is_held(A, PICKET_TYPE_NONE));
    expect(GOOD, legacy(A, RESERVE_10, THIRD_PARTY, 0, 2));
    assert_true(is_held(B, PICKET_TYPE_NONE));
    expect(GOOD, plain(A, RESERVE_6));
    assert_true(is_held(A, PICKET_TYPE_NONE));
}

TEST(a_third_party_reservation_lives_by_its_makers_nexus)
{
    name_devices();
    expect(GOOD, legacy(A, RESERVE_10, THIRD_PARTY, 0, 2));
    expect(GOOD, notify(B, PICKET_NEXUS_LOST, 0));
    assert_int_equal(reservation_count(), 1);
    expect(GOOD, notify(A, PICKET_NEXUS_LOST, 0));
    assert_int_equal(reservation_count(), 0);
}
