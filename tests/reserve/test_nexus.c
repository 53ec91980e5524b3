/* TransportIDs and the identity of a nexus. */
#include "fixture.h"

#include <stdio.h>

static enum picket_error parse(const void *id, size_t length, char name[PICKET_NAME_SIZE])
{
    struct picket_nexus *nexus;
    uint8_t *exact = malloc(length + !length);
    assert_non_null(exact);
    enum picket_error error = picket_nexus_new(memcpy(exact, id, length), length, 1, &nexus);
    assert_true(!error == (nexus != NULL));
    if (!error)
        picket_nexus_name(nexus, name);
    picket_nexus_free(nexus);
    free(exact);
    return error;
}

static enum picket_error parse_iscsi(uint8_t format, const char *text, char name[PICKET_NAME_SIZE])
{
    uint8_t id[400] = {format};
    size_t padded = (strlen(text) + 4) / 4 * 4;
    store(id + 2, 2, padded);
    memcpy(id + 4, text, strlen(text) + 1);
    return parse(id, 4 + padded, name);
}

TEST(fibre_channel_sas_and_parallel_ids_are_read_from_their_own_fields)
{
    char name[PICKET_NAME_SIZE];
    uint8_t id[24];
    for (size_t i = 0; i < sizeof id; i++)
        id[i] = (uint8_t)i;
    assert_int_equal(parse(id, 24, name), PICKET_OK);
    assert_string_equal(name, "fc:0x08090a0b0c0d0e0f");
    id[0] = SAS;
    assert_int_equal(parse(id, 24, name), PICKET_OK);
    assert_string_equal(name, "sas:0x0405060708090a0b");
    id[0] = PARALLEL;
    assert_int_equal(parse(id, 24, name), PICKET_OK);
    assert_string_equal(name, "spi:0x0203");
}

TEST(fixed_ids_of_another_length_or_protocol_are_invalid)
{
    char name[PICKET_NAME_SIZE];
    for (unsigned first = 0; first < 256; first++) {
        uint8_t id[28] = {(uint8_t)first};
        bool known = first == FIBRE_CHANNEL || first == PARALLEL || first == SAS;
        for (size_t length = 0; length <= sizeof id; length++)
            assert_int_equal(parse(id, length, name),
                             known && length == 24 ? PICKET_OK : PICKET_INVALID);
    }
}

TEST(the_same_address_on_two_protocols_is_two_initiators)
{
    assert_true(picket_nexus_equal(other_host(SAS, 7, 1), other_host(SAS, 7, 1)));
    assert_false(picket_nexus_equal(other_host(SAS, 7, 1), other_host(FIBRE_CHANNEL, 7, 1)));
}

TEST(iscsi_names_and_isids_compare_without_case)
{
    char name[PICKET_NAME_SIZE];
    assert_true(picket_nexus_equal(A, iscsi_host("A", 1, 1)));
    assert_int_equal(parse_iscsi(0x45, "IQN.X,i,0x00023D0000AB", name), PICKET_OK);
    assert_string_equal(name, "iqn.x,i,0x00023d0000ab");
}

TEST(isids_that_differ_in_their_last_byte_are_two_nexuses)
{
    host other = iscsi_host("a", 2, 1);
    assert_false(picket_nexus_equal(A, other));
    assert_false(picket_nexus_equal(A, A2));
    join(A, KEY_A);
    reserve(A, 5);
    assert_false(may_write(other));
}

TEST(the_canonical_iscsi_id_is_ended_and_padded)
{
    static const char expected[] = "\x45\x00\x00\x2c"
                                   "iqn.2026-12.com.example:a,i,0x00023d000001\0";
    size_t length;
    const uint8_t *id = picket_nexus_transport_id(A, &length);
    assert_int_equal(length, sizeof expected);
    assert_memory_equal(id, expected, length);
}

TEST(malformed_iscsi_ids_are_invalid)
{
    static const char *const ports[] = {
        "iqn.x",
        ",i,0x00023d000001",
        "iqn.x,i,0x00023d00001",
        "iqn.x,i,0x00023d0000011",
        "iqn.x,i,0x00023d00000g",
        "iqn.x,t,0x00023d000001",
        "iqn x,i,0x00023d000001",
    };
    static const char *const names[] = {"", "iqn.x,i,0x00023d000001", "iqn.\n"};
    char name[PICKET_NAME_SIZE];
    for (size_t i = 0; i < COUNT(ports); i++)
        assert_int_equal(parse_iscsi(0x45, ports[i], name), PICKET_INVALID);
    for (size_t i = 0; i < COUNT(names); i++)
        assert_int_equal(parse_iscsi(0x05, names[i], name), PICKET_INVALID);
    assert_int_equal(parse_iscsi(0x85, "iqn.x", name), PICKET_INVALID);
    assert_int_equal(parse("\5\0\0\4abc\0", 8, name), PICKET_OK);
    assert_int_equal(parse("\5\0\0\4abcd", 8, name), PICKET_INVALID);
    assert_int_equal(parse("\5\0\0\4a\0c\0", 8, name), PICKET_INVALID);
    assert_int_equal(parse("\5\0\0\3ab\0", 7, name), PICKET_INVALID);
    assert_int_equal(parse("\5\0\0\10abc\0", 8, name), PICKET_INVALID);
}

TEST(a_name_may_have_223_bytes_and_no_more)
{
    char letters[300] = {0};
    char text[320];
    char name[PICKET_NAME_SIZE];
    for (size_t length = 1; length < sizeof letters; length++) {
        enum picket_error expected = length <= 223 ? PICKET_OK : PICKET_INVALID;
        struct picket_nexus *nexus;
        letters[length - 1] = 'x';
        snprintf(text, sizeof text, "%s,i,0x000000000000", letters);
        assert_int_equal(parse_iscsi(0x05, letters, name), expected);
        assert_int_equal(parse_iscsi(0x45, text, name), expected);
        if (expected == PICKET_OK)
            assert_string_equal(name, text);
        assert_int_equal(picket_nexus_new_iscsi(letters, (uint8_t[6]){0}, 1, &nexus), expected);
        picket_nexus_free(nexus);
    }
}

TEST(target_ports_count_from_one)
{
    struct picket_nexus *nexus;
    assert_int_equal(picket_nexus_new_iscsi("iqn.x", NULL, 0, &nexus), PICKET_INVALID);
    assert_int_equal(picket_nexus_new((uint8_t[24]){0}, 24, 0, &nexus), PICKET_INVALID);
}
