/*
 * Records, format 1. Numbers are big-endian.
 *
 *   record:       "PKRS", version (2), extent (1), flags (1), generation (4),
 *                 registrations, reservations, nexuses, CRC32C of all before it (4)
 *   each list:    count (4), then its entries
 *   registration: key (8), flags (1), nexus
 *   reservation:  type (1), flags (1), identification (1), first (2), count (4),
 *                 holder unless all registrants hold it, maker if legacy,
 *                 time of loss (8) and of expiry (8) if orphaned
 *   nexuses:      zero (8), presence (1), nexus
 *   nexus:        target port (2), TransportID
 *
 * Later formats keep the magic, the version and the closing checksum where they are.
 */
#include "state.h"
#include "wire.h"

enum {
    MAGIC = 0x504b5253,
    FORMAT_VERSION = 1,
    ENVELOPE_LENGTH = 4 + 2 + 4,
    CHECKSUM_LENGTH = 4,
};

enum { STATE_IGNORES_PORTS = 1, STATE_APTPL = 2, STATE_ALWAYS = 4, STATE_DAMAGED = 8 };
enum { IS_ELEMENT = 1, IS_THIRD_PARTY = 2, IS_ORPHANED = 4 };

/* The engine has no globals, so the table is built each time, from its eight single-bit entries. */
static uint32_t crc32c(const uint8_t *bytes, size_t length)
{
    const uint32_t polynomial = 0x82f63b78;
    uint32_t table[256];
    uint32_t crc = 1;
    table[0] = 0;
    for (unsigned bit = 128; bit; bit >>= 1) {
        crc = crc >> 1 ^ (crc & 1 ? polynomial : 0);
        for (unsigned i = 0; i < 256; i += 2 * bit)
            table[bit + i] = crc ^ table[i];
    }
    crc = UINT32_MAX;
    for (size_t i = 0; i < length; i++)
        crc = crc >> 8 ^ table[(crc ^ bytes[i]) & 0xff];
    return ~crc;
}

static unsigned flag_if(bool condition, unsigned flag)
{
    return condition ? flag : 0;
}

static void put_nexus(struct writer *writer, const struct picket_nexus *nexus)
{
    put_be(writer, 2, nexus->target_port);
    put_bytes(writer, nexus->id, nexus->id_length);
}

static void put_table(struct writer *writer, const struct table *table, bool included)
{
    uint32_t count = included ? table->count : 0;
    put_be(writer, 4, count);
    for (uint32_t row = 0; row < count; row++) {
        put_be(writer, 8, table->rows[row].value);
        put_be(writer, 1, table->rows[row].flags);
        put_nexus(writer, row_nexus(table, row));
    }
}

static void put_reservation(struct writer *writer, const struct reservation *reservation)
{
    put_be(writer, 1, reservation->type);
    put_be(writer, 1,
           flag_if(reservation->element, IS_ELEMENT) |
               flag_if(reservation->third_party, IS_THIRD_PARTY) |
               flag_if(reservation->orphaned, IS_ORPHANED));
    put_be(writer, 1, reservation->identification);
    put_be(writer, 2, reservation->span.first);
    put_be(writer, 4, reservation->span.count);
    if (!is_all_registrants(reservation))
        put_nexus(writer, &reservation->holder);
    if (is_legacy(reservation))
        put_nexus(writer, &reservation->maker);
    if (reservation->orphaned) {
        put_be(writer, 8, reservation->lost_at);
        put_be(writer, 8, reservation->expires_at);
    }
}

static void put_state(struct writer *writer, const struct picket_state *state, bool everything)
{
    bool holdings =
        everything || (picket_state_is_persistent(state) && !has_legacy_reservation(state));
    uint32_t reservation_count = holdings ? state->reservation_count : 0;
    put_be(writer, 4, MAGIC);
    put_be(writer, 2, FORMAT_VERSION);
    put_be(writer, 1, everything ? PICKET_EXTENT_EVERYTHING : PICKET_EXTENT_PERSISTENT);
    put_be(writer, 1,
           flag_if(state->registrations.ignores_ports, STATE_IGNORES_PORTS) |
               flag_if(state->aptpl, STATE_APTPL) | flag_if(state->damaged, STATE_DAMAGED) |
               flag_if(everything && state->always_persistent, STATE_ALWAYS));
    put_be(writer, 4, everything ? state->generation : 0);
    put_table(writer, &state->registrations, holdings);
    put_be(writer, 4, reservation_count);
    for (uint32_t i = 0; i < reservation_count; i++)
        put_reservation(writer, &state->reservations[i]);
    put_table(writer, &state->nexuses, everything);
}

size_t picket_state_encode(const struct picket_state *state, enum picket_extent extent,
                           uint8_t *record, size_t capacity)
{
    struct writer writer = {record, record ? capacity : 0, 0};
    if ((unsigned)extent > PICKET_EXTENT_EVERYTHING)
        return 0;
    put_state(&writer, state, extent == PICKET_EXTENT_EVERYTHING);
    if (writer.length + CHECKSUM_LENGTH <= writer.capacity)
        store_be(record + writer.length, CHECKSUM_LENGTH, crc32c(record, writer.length));
    return writer.length + CHECKSUM_LENGTH;
}

/* The first error sticks, and from then on every field reads as zero. */
struct reader {
    const uint8_t *bytes;
    size_t left;
    enum picket_error error;
};

static bool expect(struct reader *reader, bool condition)
{
    if (!condition && !reader->error)
        reader->error = PICKET_DAMAGED;
    return !reader->error;
}

static void skip(struct reader *reader, size_t length)
{
    reader->bytes += length;
    reader->left -= length;
}

static uint64_t take(struct reader *reader, size_t width)
{
    if (!expect(reader, width <= reader->left))
        return 0;
    uint64_t value = load_be(reader->bytes, width);
    skip(reader, width);
    return value;
}

static void take_nexus(struct reader *reader, struct picket_nexus *nexus)
{
    uint16_t port = (uint16_t)take(reader, 2);
    size_t length = rsv_nexus_parse(nexus, reader->bytes, reader->left, port);
    if (expect(reader, length && length == nexus->id_length &&
                           memcmp(nexus->id, reader->bytes, length) == 0))
        skip(reader, length);
}

static void take_table(struct reader *reader, struct table *table, bool keyed, unsigned max_flags)
{
    for (uint64_t count = take(reader, 4); count && !reader->error; count--) {
        struct picket_nexus nexus;
        uint64_t value = take(reader, 8);
        uint16_t flags = (uint16_t)take(reader, 1);
        take_nexus(reader, &nexus);
        if (expect(reader, (value != 0) == keyed && flags <= max_flags) &&
            expect(reader, rsv_table_find(table, &nexus) == NO_ROW) &&
            !rsv_table_add(table, &nexus, value, flags))
            reader->error = PICKET_NO_MEMORY;
    }
}

static bool is_well_formed(const struct reservation *reservation)
{
    struct span span = reservation->span;
    if (!span.count || span.count > ELEMENT_ADDRESSES - span.first)
        return false;
    if (!reservation->element && (span.count != ELEMENT_ADDRESSES || reservation->identification))
        return false;
    return is_legacy(reservation) ||
           (is_valid_type(reservation->type) && (!reservation->element || span.count == 1) &&
            !reservation->third_party && !reservation->orphaned && !reservation->identification);
}

static void take_reservation(struct reader *reader, struct reservation *reservation)
{
    reservation->type = (uint8_t)take(reader, 1);
    uint64_t flags = take(reader, 1);
    reservation->element = flags & IS_ELEMENT;
    reservation->third_party = flags & IS_THIRD_PARTY;
    reservation->orphaned = flags & IS_ORPHANED;
    reservation->identification = (uint8_t)take(reader, 1);
    reservation->span.first = (uint32_t)take(reader, 2);
    reservation->span.count = (uint32_t)take(reader, 4);
    if (!is_all_registrants(reservation))
        take_nexus(reader, &reservation->holder);
    if (is_legacy(reservation))
        take_nexus(reader, &reservation->maker);
    if (reservation->orphaned) {
        reservation->lost_at = take(reader, 8);
        reservation->expires_at = take(reader, 8);
    }
    expect(reader, flags < 2 * (uint64_t)IS_ORPHANED && is_well_formed(reservation));
}

/* Whether the reservation fits beside the registrations and the reservations read before it. */
static bool belongs(const struct picket_state *state, const struct reservation *reservation)
{
    for (uint32_t i = 0; i < state->reservation_count; i++)
        if (spans_overlap(state->reservations[i].span, reservation->span))
            return false;
    if (is_legacy(reservation))
        return !state->registrations.count;
    if (is_all_registrants(reservation))
        return state->registrations.count;
    return picket_state_key(state, &reservation->holder);
}

static void take_reservations(struct reader *reader, struct picket_state *state)
{
    uint64_t count = take(reader, 4);
    for (expect(reader, count <= MAX_RESERVATIONS); count && !reader->error; count--) {
        struct reservation reservation = {0};
        take_reservation(reader, &reservation);
        if (!reader->error && expect(reader, belongs(state, &reservation)) &&
            !rsv_state_add_reservation(state, &reservation))
            reader->error = PICKET_NO_MEMORY;
    }
}

static bool covers_each_nexus_once(const struct table *registrations)
{
    for (uint32_t row = 0; row < registrations->count; row++) {
        uint32_t by_name = rsv_table_find_name(registrations, row_nexus(registrations, row));
        if (by_name != NO_ROW && by_name != row)
            return false;
    }
    return true;
}

static void take_state(struct reader *reader, struct picket_state *state)
{
    uint64_t extent = take(reader, 1);
    uint64_t flags = take(reader, 1);
    expect(reader, extent <= PICKET_EXTENT_EVERYTHING && flags < 2 * (uint64_t)STATE_DAMAGED);
    state->registrations.ignores_ports = flags & STATE_IGNORES_PORTS;
    state->aptpl = flags & STATE_APTPL;
    state->always_persistent = flags & STATE_ALWAYS;
    state->damaged = flags & STATE_DAMAGED;
    state->generation = (uint32_t)take(reader, 4);
    take_table(reader, &state->registrations, true, MADE_FOR_ALL_PORTS);
    take_reservations(reader, state);
    take_table(reader, &state->nexuses, false, NEXUS_DESTROYED);
    expect(reader, !reader->left && covers_each_nexus_once(&state->registrations));
    expect(reader, !state->damaged || (!state->registrations.count && !state->reservation_count));
    if (extent == PICKET_EXTENT_EVERYTHING)
        return;
    expect(reader, !state->generation && !state->always_persistent && !state->nexuses.count &&
                       !has_legacy_reservation(state));
    /* Only the policy can have saved registrations that were made without APTPL. */
    state->always_persistent = state->registrations.count && !state->aptpl;
}

static enum picket_error open_envelope(struct reader *reader, const uint8_t *record, size_t length)
{
    if (length < ENVELOPE_LENGTH)
        return PICKET_DAMAGED;
    *reader = (struct reader){record, length - CHECKSUM_LENGTH, PICKET_OK};
    expect(reader, crc32c(record, reader->left) == load_be(record + reader->left, CHECKSUM_LENGTH));
    expect(reader, take(reader, 4) == MAGIC);
    uint64_t version = take(reader, 2);
    expect(reader, version != 0);
    return version > FORMAT_VERSION ? PICKET_NEWER_FORMAT : reader->error;
}

enum picket_error picket_state_decode(const uint8_t *record, size_t length,
                                      struct picket_state **state)
{
    struct reader reader;
    *state = NULL;
    enum picket_error error = open_envelope(&reader, record, length);
    if (error)
        return error;
    struct picket_state *decoded = picket_state_new();
    if (!decoded)
        return PICKET_NO_MEMORY;
    take_state(&reader, decoded);
    if (reader.error) {
        picket_state_free(decoded);
        return reader.error;
    }
    rsv_state_derive(decoded);
    *state = decoded;
    return PICKET_OK;
}
