/* Records: what they hold, and that no damage to one passes for a state. */
#include "allocator.h"
#include "fixture.h"
#include "invariants.h"

#include <stdio.h>

/* Bit by bit, as RFC 7143 defines it. */
static void seal(struct record record)
{
    uint32_t crc = UINT32_MAX;
    for (size_t bit = 0; bit < 8 * (record.length - 4); bit++)
        crc = crc >> 1 ^ ((crc ^ record.bytes[bit / 8] >> bit % 8) & 1 ? 0x82f63b78 : 0);
    store(record.bytes + record.length - 4, 4, ~crc);
}

/* The samples are hex text, with comments from # to the end of the line. */
static struct record sample(const char *name)
{
    enum { MAX_LENGTH = 4096 };
    char line[MAX_LENGTH];
    struct record record = {malloc(MAX_LENGTH), 0};
    snprintf(line, sizeof line, "%s/%s", SAMPLES, name);
    FILE *file = fopen(line, "r");
    assert_true(file && record.bytes);
    while (fgets(line, sizeof line, file)) {
        for (char *at = line; *at && *at != '#' && *at != '\n'; at += *at == ' ' ? 1 : 2)
            if (*at != ' ')
                record.bytes[record.length++] =
                    (uint8_t)strtoul((char[]){at[0], at[1], 0}, NULL, 16);
    }
    fclose(file);
    return record;
}

static const char *const samples[] = {"format-1-persistent.hex", "format-1-everything.hex"};

static enum picket_error try_decoding(const uint8_t *bytes, size_t length)
{
    struct picket_state *loaded;
    struct record exact = {malloc(length + !length), length};
    assert_non_null(exact.bytes);
    enum picket_error error =
        picket_state_decode(memcpy(exact.bytes, bytes, length), length, &loaded);
    assert_true(!error == (loaded != NULL));
    if (loaded)
        assert_true(encodes_as(loaded, bytes[6], exact));
    picket_state_free(loaded);
    free(exact.bytes);
    return error;
}

static void load_sample(enum picket_extent extent)
{
    struct record record = sample(samples[extent]);
    use_state(decoded(record));
    assert_true(encodes_as(state, extent, record));
    free(record.bytes);
}

TEST(the_persistent_sample_of_format_1_loads)
{
    load_sample(PICKET_EXTENT_PERSISTENT);
    expect_key(A, KEY_A);
    expect_key(B2, KEY_B);
    expect_key(other_host(SAS, 0x0102, 1), KEY_C);
    assert_true(is_held(A, 5) && picket_state_is_persistent(state));
}

TEST(the_full_sample_of_format_1_loads)
{
    load_sample(PICKET_EXTENT_EVERYTHING);
    struct picket_reservation held = reservation_at(0);
    assert_true(held.third_party && held.orphaned && held.element && is_held(B, PICKET_TYPE_NONE));
    assert_true(held.first == 10 && held.count == 3 && picket_state_ignores_target_ports(state));
    assert_int_equal(picket_state_generation(state), 7);
    assert_int_equal(picket_state_deadline(state), 31000);
    expect(GOOD, seen(A));
    expect_effects(A, PICKET_EFFECT_NEXUS_MADE | PICKET_ATTENTION_NEXUS_LOSS);
}

TEST(a_record_cut_or_lengthened_anywhere_is_damaged)
{
    for (size_t i = 0; i < COUNT(samples); i++) {
        struct record record = sample(samples[i]);
        record.bytes[record.length] = 0;
        for (size_t length = 0; length <= record.length + 1; length++)
            assert_int_equal(try_decoding(record.bytes, length),
                             length == record.length ? PICKET_OK : PICKET_DAMAGED);
        free(record.bytes);
    }
}

TEST(a_record_with_any_bit_flipped_is_damaged)
{
    for (size_t i = 0; i < COUNT(samples); i++) {
        struct record record = sample(samples[i]);
        for (size_t bit = 0; bit < 8 * record.length; bit++) {
            record.bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
            assert_int_equal(try_decoding(record.bytes, record.length), PICKET_DAMAGED);
            record.bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
        }
        free(record.bytes);
    }
}

TEST(a_wrong_record_with_a_right_checksum_is_refused_or_loads_exactly)
{
    for (size_t i = 0; i < COUNT(samples); i++) {
        struct record record = sample(samples[i]);
        for (size_t bit = 0; bit < 8 * (record.length - 4); bit++) {
            record.bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
            seal(record);
            try_decoding(record.bytes, record.length);
            record.bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
        }
        while (--record.length >= 4) {
            seal(record);
            assert_int_equal(try_decoding(record.bytes, record.length), PICKET_DAMAGED);
        }
        free(record.bytes);
    }
}

static enum picket_error decode_with(size_t offset, uint8_t value)
{
    struct record record = sample(samples[PICKET_EXTENT_PERSISTENT]);
    record.bytes[offset] = value;
    seal(record);
    enum picket_error error = try_decoding(record.bytes, record.length);
    free(record.bytes);
    return error;
}

TEST(a_record_that_breaks_the_rules_of_a_state_is_damaged)
{
    enum { FLAGS = 7, FIRST_KEY = 23, FIRST_PORT = 26, RESERVATION_TYPE = 157 };
    assert_int_equal(decode_with(FIRST_KEY, 1), PICKET_OK);
    assert_int_equal(decode_with(FIRST_KEY, 0), PICKET_DAMAGED);
    assert_int_equal(decode_with(FIRST_PORT, 2), PICKET_DAMAGED);
    assert_int_equal(decode_with(RESERVATION_TYPE, 6), PICKET_OK);
    assert_int_equal(decode_with(RESERVATION_TYPE, 4), PICKET_DAMAGED);
    assert_int_equal(decode_with(FLAGS, 0x0a), PICKET_DAMAGED);
}

TEST(a_later_format_is_told_apart_from_damage)
{
    assert_int_equal(decode_with(5, 2), PICKET_NEWER_FORMAT);
}

TEST(without_aptpl_the_persistent_extent_is_that_of_an_empty_state)
{
    struct picket_state *empty = picket_state_new();
    expect(GOOD, seen(A));
    join_all_and_reserve(5);
    assert_true(encodes_alike(state, empty, PICKET_EXTENT_PERSISTENT));
    picket_state_free(empty);
}

TEST(encoding_never_writes_past_the_capacity)
{
    load_sample(PICKET_EXTENT_PERSISTENT);
    size_t length = picket_state_encode(state, PICKET_EXTENT_PERSISTENT, NULL, 0);
    for (size_t capacity = 0; capacity <= length; capacity++) {
        uint8_t bytes[512];
        memset(bytes, 0xee, sizeof bytes);
        assert_int_equal(picket_state_encode(state, PICKET_EXTENT_PERSISTENT, bytes, capacity),
                         length);
        assert_int_equal(bytes[capacity], 0xee);
    }
}

TEST(decoding_reports_each_failed_allocation)
{
    for (size_t i = 0; i < COUNT(samples); i++) {
        struct record record = sample(samples[i]);
        struct picket_state *loaded = NULL;
        for (long successes = 0; !loaded; successes++) {
            fail_allocation_after(successes);
            enum picket_error error = picket_state_decode(record.bytes, record.length, &loaded);
            assert_int_equal(error, allocation_failed() ? PICKET_NO_MEMORY : PICKET_OK);
        }
        picket_state_free(loaded);
        free(record.bytes);
    }
}

TEST(an_unknown_extent_gives_no_record)
{
    assert_int_equal(picket_state_encode(state, PICKET_EXTENT_EVERYTHING + 1, NULL, 0), 0);
}
