/* PERSISTENT RESERVE IN, byte by byte. */
#include "fixture.h"

#define WORD(value) 0, 0, 0, value
#define KEY(value) WORD(0), WORD(value)

TEST(read_keys_lists_a_key_once_for_each_path)
{
    join(A, KEY_A);
    join(B, KEY_B);
    join(A2, KEY_A);
    expect(GOOD, pr_in(C, READ_KEYS, 100));
    expect_data(WORD(3), WORD(24), KEY(KEY_A), KEY(KEY_B), KEY(KEY_A));
    expect_no_change();
}

TEST(read_reservation_shows_the_holders_key_and_the_type)
{
    expect(GOOD, pr_in(C, READ_RESERVATION, 100));
    expect_data(WORD(0), WORD(0));
    join_all_and_reserve(6);
    expect(GOOD, pr_in(C2, READ_RESERVATION, 100));
    expect_data(WORD(3), WORD(16), KEY(KEY_A), WORD(0), 0, 6, 0, 0);
    start_over();
    join_all_and_reserve(8);
    expect(GOOD, pr_in(C2, READ_RESERVATION, 100));
    expect_data(WORD(3), WORD(16), KEY(0), WORD(0), 0, 8, 0, 0);
}

TEST(read_full_status_describes_each_registration)
{
    host holder = other_host(SAS, 0x0102, 2);
    join(other_host(FIBRE_CHANNEL, 0x0304, 1), KEY_A);
    join(holder, KEY_B);
    reserve(holder, 5);
    expect(GOOD, pr_in(C, READ_FULL_STATUS, 200));
    // clang-format off
    expect_data(WORD(2), WORD(96),
                KEY(KEY_A), WORD(0), 0, 0, 0, 0, WORD(1), WORD(24),
                KEY(0), 0, 0, 3, 4, WORD(0), KEY(0),
                KEY(KEY_B), WORD(0), 1, 5, 0, 0, WORD(2), WORD(24),
                6, 0, 0, 0, WORD(0), 0, 0, 1, 2, WORD(0), KEY(0));
    // clang-format on
}

TEST(report_capabilities_follows_the_policy_and_aptpl)
{
    expect(GOOD, pr_in(A, REPORT_CAPABILITIES, 100));
    expect_data(0, 8, 0x8d, 0xb0, 0xea, 0x01, 0, 0);
    set(PICKET_OPTION_LEGACY, PICKET_LEGACY_COMPATIBLE);
    expect(GOOD, pr_out(A, REGISTER, 0, 0, KEY_A, APTPL));
    expect(GOOD, pr_in(A, REPORT_CAPABILITIES, 100));
    expect_data(0, 8, 0x9d, 0xb1, 0xea, 0x01, 0, 0);
}

TEST(a_short_allocation_cuts_the_data_but_not_its_length_field)
{
    join_all_and_reserve(5);
    for (unsigned action = READ_KEYS; action <= READ_FULL_STATUS; action++) {
        uint8_t whole[300];
        size_t length;
        expect(GOOD, pr_in(A, (uint8_t)action, sizeof whole));
        const uint8_t *data = picket_outcome_data(outcome, &length);
        memcpy(whole, data, length);
        for (size_t cut = 0; cut <= length; cut++) {
            expect(GOOD, pr_in(A, (uint8_t)action, (uint16_t)cut));
            compare_data(whole, cut);
        }
    }
}
