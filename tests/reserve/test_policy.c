/* Policies, and running out of memory outside events. The fixture fails the events' allocations. */
#include "allocator.h"
#include "fixture.h"

TEST(options_have_their_defaults_and_keep_to_their_ranges)
{
    static const uint64_t defaults[] = {0, 0, 0, 0, 0, 8192, 4096};
    assert_int_equal(picket_policy_set(policy, PICKET_OPTION_DIALECT, 2), PICKET_INVALID);
    assert_int_equal(picket_policy_set(policy, PICKET_OPTION_LEGACY, 3), PICKET_INVALID);
    assert_int_equal(picket_policy_set(policy, PICKET_OPTION_MAX_REGISTRATIONS, 0), PICKET_INVALID);
    assert_int_equal(picket_policy_set(policy, COUNT(defaults), 0), PICKET_INVALID);
    for (unsigned option = 0; option < COUNT(defaults); option++)
        assert_int_equal(picket_policy_get(policy, option), defaults[option]);
}

TEST(ports_device_ids_and_elements_must_be_distinct)
{
    const uint16_t ports[] = {2, 1, 2, 0};
    assert_int_equal(picket_policy_set_target_ports(policy, ports, 0), PICKET_INVALID);
    assert_int_equal(picket_policy_set_target_ports(policy, ports, 3), PICKET_INVALID);
    assert_int_equal(picket_policy_set_target_ports(policy, ports + 2, 2), PICKET_INVALID);
    assert_int_equal(picket_policy_add_device_id(policy, 1, A), PICKET_OK);
    assert_int_equal(picket_policy_add_device_id(policy, 1, B), PICKET_INVALID);
    assert_int_equal(picket_policy_add_elements(policy, 0xfffe, 3), PICKET_INVALID);
    assert_int_equal(picket_policy_add_elements(policy, 0xfffe, 2), PICKET_OK);
    assert_int_equal(picket_policy_add_elements(policy, 0xfff0, 15), PICKET_INVALID);
    assert_int_equal(picket_policy_add_elements(policy, 0, 0), PICKET_INVALID);
}

#define expect_failure(successes, result, call)                                                    \
    do {                                                                                           \
        fail_allocation_after(successes);                                                          \
        assert_true((call) == (result) && allocation_failed());                                    \
    } while (0)

TEST(each_constructor_reports_a_failed_allocation)
{
    struct picket_nexus *nexus;
    expect_failure(0, NULL, picket_policy_new());
    expect_failure(1, NULL, picket_policy_new());
    expect_failure(0, NULL, picket_state_new());
    expect_failure(0, NULL, picket_state_new_damaged());
    expect_failure(0, NULL, picket_nexus_copy(A));
    expect_failure(0, PICKET_NO_MEMORY, picket_nexus_new((uint8_t[24]){0}, 24, 1, &nexus));
    expect_failure(0, PICKET_NO_MEMORY, picket_nexus_new_iscsi("iqn.x", NULL, 1, &nexus));
}

TEST(a_failed_allocation_leaves_the_policy_as_it_was)
{
    expect_failure(0, PICKET_NO_MEMORY, picket_policy_set_target_ports(policy, (uint16_t[]){9}, 1));
    expect_failure(0, PICKET_NO_MEMORY, picket_policy_add_device_id(policy, 1, B));
    expect_failure(0, PICKET_NO_MEMORY, picket_policy_add_elements(policy, 1, 1));
    expect(BAD_CDB, legacy(A, RESERVE_10, THIRD_PARTY, 0, 1));
    expect(BAD_CDB, legacy(A, RESERVE_10, ELEMENT, 0, 0));
    expect(GOOD, pr_out(A, REGISTER, 0, 0, KEY_A, ALL_TG_PT));
    expect_key(A2, KEY_A);
}

TEST(the_access_check_allocates_nothing)
{
    join_all_and_reserve(5);
    fail_allocation_after(0);
    assert_true(may_write(B) && !may_write(B2));
    assert_false(allocation_failed());
}
