/* Element reservations of a medium changer, legacy and persistent. */
#include "fixture.h"

/* Elements 10 to 19, and 100 to 104. */
static void become_a_changer(void)
{
    assert_int_equal(picket_policy_add_elements(policy, 100, 5), PICKET_OK);
    assert_int_equal(picket_policy_add_elements(policy, 10, 10), PICKET_OK);
}

static bool may_move(host nexus, uint16_t element)
{
    return picket_check_element(state, nexus, PICKET_ACCESS_WRITE, element) == PICKET_ALLOWED;
}

static struct event claim(host sender, uint8_t identification, uint16_t first, uint16_t count)
{
    return with_elements(legacy(sender, RESERVE_6, ELEMENT, identification, 0), first, count);
}

static struct event on_element(host sender, uint8_t action, uint8_t type, uint32_t element)
{
    return at_element(pr_out(sender, action, type, picket_state_key(state, sender), 0, 0), element);
}

static void join_a_changer(void)
{
    become_a_changer();
    join(A, KEY_A);
    join(B, KEY_B);
    join(C, KEY_C);
}

TEST(a_disk_has_no_elements)
{
    expect(BAD_CDB, claim(A, 1, 10, 1));
    expect_cdb_field(1, 0);
    join(A, KEY_A);
    expect(BAD_CDB, on_element(A, RESERVE, 3, 10));
}

TEST(legacy_descriptors_reserve_exactly_their_elements)
{
    become_a_changer();
    expect(GOOD, with_elements(claim(A, 1, 11, 2), 102, 0));
    for (uint16_t element = 0; element < 110; element++) {
        bool reserved = element == 11 || element == 12 || (element >= 102 && element <= 104);
        assert_int_equal(may_move(B, element), !reserved);
        assert_true(may_move(A, element));
    }
    assert_true(reservation_at(1).element);
    assert_int_equal(reservation_at(1).first, 102);
    assert_int_equal(reservation_at(1).count, 3);
}

TEST(any_reserved_element_counts_as_reserving_the_unit)
{
    become_a_changer();
    expect(GOOD, claim(A, 1, 10, 1));
    assert_true(may_write(A));
    assert_int_equal(picket_check(state, B, PICKET_ACCESS_READ), PICKET_WHY_ELEMENT_RESERVED);
    expect(CONFLICT, legacy(B, RESERVE_6, 0, 0, 0));
    expect(CONFLICT, pr_in(A, READ_KEYS, 8));
    expect(GOOD, claim(B, 1, 11, 1));
    assert_false(may_write(A) || may_write(B));
    assert_true(may_move(A, 10) && may_move(B, 11));
}

TEST(a_legacy_unit_reservation_covers_every_element)
{
    become_a_changer();
    expect(GOOD, legacy(A, RESERVE_6, 0, 0, 0));
    assert_false(may_move(B, 10));
    expect(CONFLICT, claim(B, 1, 10, 1));
}

TEST(the_same_identification_supersedes_unless_it_conflicts)
{
    become_a_changer();
    expect(GOOD, claim(A, 1, 10, 3));
    expect(GOOD, claim(A, 2, 100, 1));
    expect(GOOD, claim(B, 1, 15, 1));
    expect(CONFLICT, claim(A, 1, 12, 4));
    expect(CONFLICT, claim(A, 1, 100, 1));
    assert_false(may_move(B, 10));
    expect(GOOD, claim(A, 1, 12, 2));
    assert_true(may_move(B, 10) && !may_move(B, 13) && !may_move(B, 100));
}

TEST(a_unit_reservation_and_element_reservations_supersede_each_other)
{
    become_a_changer();
    expect(GOOD, claim(A, 1, 10, 3));
    expect(GOOD, legacy(A, RESERVE_6, 0, 0, 0));
    assert_false(reservation_at(0).element);
    expect(GOOD, claim(A, 1, 10, 1));
    assert_true(may_move(B, 11));
}

TEST(release_ends_one_identification_or_all_of_the_senders)
{
    become_a_changer();
    for (uint8_t id = 0; id < 3; id++)
        expect(GOOD, claim(A, id, 10 + id, 1));
    expect(GOOD, claim(B, 1, 15, 1));
    expect(GOOD, legacy(A, RELEASE_6, ELEMENT, 1, 0));
    assert_true(may_move(C, 11) && !may_move(C, 10) && !may_move(C, 15));
    expect(GOOD, legacy(A, RELEASE_10, 0, 0, 0));
    assert_true(is_held(B, PICKET_TYPE_NONE));
}

TEST(elements_may_be_reserved_for_a_third_party)
{
    become_a_changer();
    assert_int_equal(picket_policy_add_device_id(policy, 500, iscsi_host("b", ANY_ISID, 1)),
                     PICKET_OK);
    expect(GOOD, with_elements(
                     with_long_id(legacy(A, RESERVE_10, ELEMENT | THIRD_PARTY, 1, 0), 500), 10, 1));
    assert_true(may_move(B2, 10) && !may_move(A, 10));
    expect(GOOD, claim(B, 1, 11, 1));
    assert_true(may_write(B) && !may_write(B2) && !may_write(iscsi_host("b", 2, 1)));
}

TEST(bad_descriptors_are_pointed_at)
{
    become_a_changer();
    expect(BAD_ELEMENT, with_elements(claim(A, 1, 10, 1), 20, 1));
    expect_list_field(10, -1);
    expect(BAD_ELEMENT, claim(A, 1, 104, 0xffff));
    expect_list_field(2, -1);
    expect(BAD_LIST, with_elements(claim(A, 1, 10, 3), 12, 1));
    expect(BAD_LENGTH, with_length(claim(A, 1, 10, 1), 5));
    expect_cdb_field(3, -1);
}

TEST(the_number_of_element_reservations_is_bounded)
{
    static uint8_t list[4097 * 6];
    struct event command = legacy(A, RESERVE_10, ELEMENT, 1, 0);
    assert_int_equal(picket_policy_add_elements(policy, 0, 5000), PICKET_OK);
    for (size_t i = 0; i < sizeof list / 6; i++)
        store(list + 6 * i + 2, 4, 0x10000 + i);
    command.long_list = list;
    expect(NO_ROOM_TO_RESERVE, with_length(command, sizeof list));
    expect(GOOD, with_length(command, sizeof list - 6));
}

TEST(each_element_has_its_own_persistent_holder_and_type)
{
    join_a_changer();
    expect(GOOD, on_element(A, RESERVE, 3, 10));
    assert_true(may_write(A) && !may_read(B));
    expect(GOOD, on_element(B, RESERVE, 5, 100));
    assert_true(may_write(A));
    expect(GOOD, on_element(A, RESERVE, 3, 10));
    expect(CONFLICT, on_element(B, RESERVE, 3, 10));
    expect(CONFLICT, pr_out(A, RESERVE, 3, KEY_A, 0, 0));
    assert_true(!may_move(B, 10) && may_move(C, 100) && !may_move(C2, 100) && may_move(C2, 11));
    expect(GOOD, on_element(C, RESERVE, 1, 11));
    assert_true(may_read(A) && !may_write(A) && !may_write(C));
}

TEST(read_reservation_has_one_descriptor_for_each_element)
{
    join_a_changer();
    expect(GOOD, on_element(A, RESERVE, 3, 10));
    expect(GOOD, on_element(B, RESERVE, 5, 100));
    expect(GOOD, pr_in(C, READ_RESERVATION, 100));
    // clang-format off
    expect_data(0, 0, 0, 3, 0, 0, 0, 32,
                0, 0, 0, 0, 0, 0, 0, KEY_A, 0, 0, 0, 10, 0, 0x23, 0, 0,
                0, 0, 0, 0, 0, 0, 0, KEY_B, 0, 0, 0, 100, 0, 0x25, 0, 0);
    // clang-format on
}

TEST(the_address_must_be_an_element_with_its_high_bytes_zero)
{
    join_a_changer();
    expect(BAD_ELEMENT, on_element(A, RESERVE, 3, 20));
    expect(BAD_ELEMENT, on_element(A, RESERVE, 3, 0x1000a));
    expect_list_field(16, -1);
}

TEST(release_must_name_the_scope_that_is_held)
{
    join_a_changer();
    expect(GOOD, on_element(A, RESERVE, 3, 10));
    expect(GOOD, on_element(A, RESERVE, 3, 11));
    expect(BAD_RELEASE, pr_out(A, RELEASE, 3, KEY_A, 0, 0));
    expect(GOOD, on_element(A, RELEASE, 3, 10));
    assert_true(may_move(B, 10) && !may_move(B, 11));
}

TEST(preempting_an_element_holder_ends_all_it_holds_and_nothing_else)
{
    join_a_changer();
    expect(GOOD, on_element(A, RESERVE, 3, 10));
    expect(GOOD, on_element(A, RESERVE, 3, 11));
    expect(GOOD, on_element(C, RESERVE, 3, 12));
    expect(CONFLICT, at_element(pr_out(B, PREEMPT, 3, KEY_B, KEY_A, 0), 12));
    expect(GOOD, at_element(pr_out(B, PREEMPT, 3, KEY_B, KEY_A, 0), 10));
    expect_effects(C, RELEASED);
    assert_true(may_move(B, 10) && !may_move(C, 10) && may_move(C, 11) && !may_move(B, 12));
}

TEST(element_reservations_move_persist_and_end_with_their_holder)
{
    join_a_changer();
    expect(GOOD, on_element(A, RESERVE, 3, 10));
    expect(GOOD, on_element(A, RESERVE, 1, 11));
    expect(GOOD, move(A, KEY_A, B, KEY_B, APTPL));
    lose_power();
    assert_true(may_move(B, 10) && may_move(B, 11) && !may_move(A, 11));
    join(B, 0);
    assert_int_equal(reservation_count(), 0);
}

TEST(a_reservation_ends_when_its_element_leaves_the_policy)
{
    join_a_changer();
    expect(GOOD, on_element(A, RESERVE, 3, 10));
    picket_policy_free(policy);
    policy = picket_policy_new();
    expect(GOOD, new_policy());
    assert_int_equal(reservation_count(), 0);
}
