/*
 * State records. The input is a choice of record, and then its contents. They get a true checksum,
 * so that the parser behind it is reached; then the server starts from them and uses the units.
 */
#include <string.h>
#include <unistd.h>

#include "base/crc32c.h"
#include "peer.h"
#include "store/record.h"

enum { CHECKSUM_LENGTH = 4, FORMAT_VERSION = 1 };

static void write_sealed(const char *path, struct span payload)
{
    uint8_t *record = record_seal(FORMAT_VERSION, payload.bytes, payload.length);

    rig_write_file(path, record, payload.length + RECORD_OVERHEAD);
    free(record);
}

/* What the engine accepts, it can write again and read back. */
static void check_round_trip(const uint8_t *record, size_t length)
{
    struct picket_state *state, *again;
    uint8_t *copy;

    if (picket_state_decode(record, length, &state) != PICKET_OK)
        return;
    length = picket_state_encode(state, PICKET_EXTENT_EVERYTHING, NULL, 0);
    copy = malloc(length);
    picket_state_encode(state, PICKET_EXTENT_EVERYTHING, copy, length);
    require(picket_state_decode(copy, length, &again) == PICKET_OK);
    picket_state_free(again);
    picket_state_free(state);
    free(copy);
}

static void write_checksummed(const char *path, struct span body)
{
    uint8_t *record = malloc(body.length + CHECKSUM_LENGTH);

    memcpy(record, body.bytes, body.length);
    put32(record + body.length, crc32c(0, record, body.length));
    check_round_trip(record, body.length + CHECKSUM_LENGTH);
    rig_write_file(path, record, body.length + CHECKSUM_LENGTH);
    free(record);
}

static void write_plain(const char *path, struct span bytes)
{
    rig_write_file(path, bytes.bytes, bytes.length);
}

static const struct record_kind {
    const char *path;
    void (*write)(const char *path, struct span contents);
} kinds[] = {
    {"disk.img.picket/reservations", write_checksummed},
    {"library/.picket/reservations", write_checksummed},
    {"disk.img.picket/identity", write_sealed},
    {"disk.img.picket/modes", write_sealed},
    {"library/.picket/inventory", write_sealed},
    {"disk.img.picket/modes", write_plain},
    {"disk.img.picket/history", write_sealed},
    {"disk.img.picket/history", write_plain},
};

static void use_unit(struct peer *peer, enum rig_lun lun)
{
    static const uint8_t cdbs[][CDB_MAX_LENGTH] = {
        {0x03, 0, 0, 0, 0xff},                      /* REQUEST SENSE */
        {0x12, 0x01, 0x83, 0, 0xff},                /* INQUIRY, for the designators */
        {0x1a, 0, 0x3f, 0, 0xff},                   /* MODE SENSE */
        {0x28, 0, 0, 0, 0, 0, 0, 0, 1},             /* READ */
        {0x5e, 0x01, 0, 0, 0, 0, 0, 0xff},          /* READ RESERVATION */
        {0x5e, 0x03, 0, 0, 0, 0, 0, 0xff},          /* READ FULL STATUS */
        {0xb8, 0x10, 0, 0, 0xff, 0xff, 0, 0, 0xff}, /* READ ELEMENT STATUS */
        {0xa5, 0, 0, 0, 0x04, 0x00, 0x01, 0x00},    /* MOVE MEDIUM, from a slot to the drive */
        {0x16},                                     /* RESERVE */
    };

    for (size_t i = 0; i < COUNT_OF(cdbs); i++) {
        peer_send_command(peer, lun, 0, (struct span){cdbs[i], CDB_MAX_LENGTH}, UINT16_MAX,
                          (struct span){0});
        require(peer->received);
    }
}

static void ask(const char *request)
{
    close(rig_ask((struct span){(const uint8_t *)request, strlen(request)}));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {data, size};
    const struct record_kind *kind = &kinds[take_number(&input, 1) % COUNT_OF(kinds)];
    struct peer peer;

    peers_expect(input);
    rig_prepare(strstr(kind->path, "library") ? RIG_DISKS_AND_CHANGER : RIG_DISKS);
    kind->write(kind->path, input);
    if (!rig_start())
        return 0;
    peer = peer_login("a", "");
    use_unit(&peer, LUN_FILE);
    use_unit(&peer, LUN_CHANGER);
    ask("{\"request\": \"history\"}\n");
    ask("{\"request\": \"why\", \"initiator\": \"iqn.2026-12.test:b\"}\n");
    peer_close(&peer);
    rig_stop();
    return 0;
}
