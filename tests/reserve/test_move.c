/* REGISTER AND MOVE. */
#include "fixture.h"

TEST(the_destination_is_registered_and_holds_with_the_same_type)
{
    for (size_t i = 0; i < 4; i++) {
        start_over();
        join_all_and_reserve(all_types[i]);
        expect(GOOD, move(A, KEY_A, B2, 77, 0));
        assert_true(is_held(B2, all_types[i]));
        expect_key(B2, 77);
        expect_key(A, KEY_A);
        expect_effects(C, 0);
        assert_int_equal(picket_state_generation(state), 4);
    }
}

TEST(the_scope_and_type_fields_are_ignored)
{
    struct event command = move(A, KEY_A, B, KEY_B, 0);
    command.cdb[2] = 0xff;
    join_all_and_reserve(1);
    expect(GOOD, command);
    assert_true(is_held(B, 1));
}

TEST(unreg_unregisters_the_sender_and_releases_nothing)
{
    join_all_and_reserve(5);
    expect(GOOD, move(A, KEY_A, B, KEY_B, UNREG));
    expect_key(A, 0);
    expect_effects(C, 0);
    assert_true(is_held(B, 5));
    assert_false(may_write(A));
}

TEST(the_aptpl_bit_is_processed)
{
    join_all_and_reserve(3);
    expect(GOOD, move(A, KEY_A, B, KEY_B, APTPL));
    lose_power();
    assert_true(is_held(B, 3));
    expect(GOOD, move(B, KEY_B, A, KEY_A, 0));
    assert_false(picket_state_is_persistent(state));
}

TEST(the_destination_may_be_registered_with_another_key)
{
    join_all_and_reserve(3);
    expect(GOOD, move(A, KEY_A, B, 77, 0));
    expect_key(B, 77);
    assert_int_equal(registration_count(), 3);
}

TEST(only_a_sole_holder_may_move)
{
    join(A, KEY_A);
    expect(CONFLICT, move(A, KEY_A, B, KEY_B, 0));
    join_all_and_reserve(5);
    expect(CONFLICT, move(B, KEY_B, C, KEY_C, 0));
    expect(CONFLICT, move(B2, 0, C, KEY_C, 0));
    expect(CONFLICT, move(A, KEY_B, C, KEY_C, 0));
    start_over();
    join_all_and_reserve(7);
    expect(CONFLICT, move(A, KEY_A, B, KEY_B, 0));
}

TEST(the_destination_must_be_another_nexus_on_a_real_port_with_a_key)
{
    join_all_and_reserve(3);
    expect(BAD_LIST, move(A, KEY_A, B, 0, 0));
    expect_list_field(8, -1);
    expect(BAD_LIST, move(A, KEY_A, iscsi_host("b", 1, 3), KEY_B, 0));
    expect_list_field(18, -1);
    expect(BAD_LIST, with_byte(move(A, KEY_A, B, KEY_B, 0), 19, 0));
    expect(BAD_LIST, move(A, KEY_A, A, KEY_B, 0));
    expect_list_field(24, -1);
    expect(BAD_LIST, move(A, KEY_A, iscsi_host("a", ANY_ISID, 1), KEY_B, 0));
    expect(BAD_LIST, pr_out(A, MOVE, 0, KEY_A, KEY_B, 0));
    expect(GOOD, move(A, KEY_A, A2, KEY_A, 0));
}

TEST(a_bare_name_takes_over_the_registrations_of_its_ports)
{
    join_all_and_reserve(3);
    join(iscsi_host("b", 2, 1), KEY_C);
    expect(GOOD, move(A, KEY_A, iscsi_host("b", ANY_ISID, 1), 77, 0));
    assert_int_equal(registration_count(), 3);
    expect_key(B, 77);
    assert_true(may_write(B) && may_write(iscsi_host("b", 3, 1)));
    expect(BAD_LIST, move(B, 77, iscsi_host("b", 3, 1), KEY_B, UNREG));
}

TEST(a_reservation_moves_to_a_port_of_any_protocol)
{
    host holder = A;
    host ports[] = {other_host(FIBRE_CHANNEL, 1, 2), other_host(SAS, 1, 1),
                    other_host(PARALLEL, 7, 2)};
    join_all_and_reserve(3);
    for (size_t i = 0; i < COUNT(ports); holder = ports[i++]) {
        expect(GOOD, move(holder, KEY_A, ports[i], KEY_A, UNREG));
        assert_true(is_held(ports[i], 3));
    }
}

TEST(at_the_limit_a_move_needs_unreg)
{
    set(PICKET_OPTION_MAX_REGISTRATIONS, 3);
    join_all_and_reserve(3);
    expect(NO_ROOM_TO_REGISTER, move(A, KEY_A, B2, KEY_B, 0));
    expect(GOOD, move(A, KEY_A, B2, KEY_B, UNREG));
}

TEST(a_backup_lends_its_reservation_to_a_copy_manager_and_gets_it_back)
{
    host copier = iscsi_host("target:copy", 1, 1);
    join(A, KEY_A);
    reserve(A, 3);
    expect(GOOD, move(A, KEY_A, copier, KEY_C, 0));
    assert_true(may_write(copier) && !may_read(A));
    expect(GOOD, move(copier, KEY_C, A, KEY_A, UNREG));
    assert_true(may_write(A) && !may_read(copier));
    assert_int_equal(registration_count(), 1);
}
