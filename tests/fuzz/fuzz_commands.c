/*
 * CDBs and parameter lists, from three hosts to every kind of unit. The input is a 1 if there is to
 * be a changer, and a series of steps: a byte each for the host, the LUN and the deed; and for a
 * command its CDB, how much it reads in two bytes, and its counted data. A command that is to
 * be varied has four bytes of chance in front.
 */
#include <string.h>

#include "peer.h"

enum { HOSTS = 3, LEASE_MILLISECONDS = 5000, TASK_FUNCTIONS = 7 };
enum { VARIANTS = 64, VARIANT_ROOM = 2048, FIELD_BYTES = 160 };

/* The deeds before these are commands, with that task attribute. */
enum deed {
    DEED_LOG_IN_AGAIN = 5,
    DEED_WAIT,
    DEED_MANAGE,
    DEED_VARY = DEED_MANAGE + TASK_FUNCTIONS,
    DEEDS
};

static const char *const names[HOSTS] = {"a", "b", "c"};

static void send_command(struct peer *peer, unsigned lun, unsigned attribute, struct span *input)
{
    struct span cdb = take_bytes(input, CDB_MAX_LENGTH);
    uint32_t length_in = take_number(input, 2);

    peer_send_command(peer, lun, attribute, cdb, length_in, take_counted(input));
}

struct variant {
    uint8_t cdb[CDB_MAX_LENGTH], data[VARIANT_ROOM];
    uint32_t length_in, length_out;
};

static uint32_t roll(uint64_t *dice, uint32_t sides)
{
    *dice = *dice * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)(*dice >> 33) % sides;
}

static uint8_t vary_byte(uint64_t *dice, uint8_t old)
{
    const unsigned choices[] = {0,       0xff,    old ^ 1U << roll(dice, 8),
                                old + 1, old - 1, roll(dice, 0x100)};
    uint8_t byte = (uint8_t)choices[roll(dice, COUNT_OF(choices))];

    return byte == FORBIDDEN_BYTE ? old : byte;
}

static void vary(struct variant *variant, uint64_t *dice)
{
    unsigned part = roll(dice, 8);
    uint8_t *byte = part % 2 && variant->length_out
                        ? &variant->data[roll(dice, MIN(variant->length_out, FIELD_BYTES))]
                        : &variant->cdb[1 + roll(dice, CDB_MAX_LENGTH - 1)];

    if (part == 0)
        variant->length_in = roll(dice, VARIANT_ROOM);
    else if (part == 1)
        variant->length_out = roll(dice, roll(dice, 2) ? VARIANT_ROOM : variant->length_out + 1);
    else
        *byte = vary_byte(dice, *byte);
}

/* Starting a server costs as much as dozens of commands, so this step tries many for one start. */
static void send_variants(struct peer *peer, unsigned lun, struct span *input)
{
    uint64_t dice = take_number(input, 4);
    struct span cdb = take_bytes(input, CDB_MAX_LENGTH), data;
    struct variant model = {.length_in = take_number(input, 2)};

    data = take_counted(input);
    model.length_out = (uint32_t)MIN(data.length, VARIANT_ROOM);
    memcpy(model.cdb, cdb.bytes, cdb.length);
    memcpy(model.data, data.bytes, model.length_out);
    for (int i = 0; i < VARIANTS; i++) {
        struct variant variant = model;

        for (unsigned changes = 1 + roll(&dice, 3); changes > 0; changes--)
            vary(&variant, &dice);
        peer_send_command(peer, lun, 0, (struct span){variant.cdb, CDB_MAX_LENGTH},
                          variant.length_in, (struct span){variant.data, variant.length_out});
    }
}

static void manage(struct peer *peer, unsigned lun, unsigned function)
{
    uint8_t header[HEADER_SIZE] = {IMMEDIATE | OP_TASK_REQUEST, (uint8_t)(FINAL | function)};

    put16(header + AT_LUN, lun);
    put32(header + AT_REFERENCED_TAG, peer->tag);
    peer_send_pdu(peer, header, (struct span){0});
    require(peer->received);
}

static void take_step(struct peer *peers, struct span *input)
{
    unsigned host = take_number(input, 1) % HOSTS, lun = take_number(input, 1) % RIG_LUNS;
    unsigned deed = take_number(input, 1) % DEEDS;
    struct peer *peer = &peers[host];

    if (deed == DEED_LOG_IN_AGAIN && peer->tag)
        peer_close(peer);
    if (deed == DEED_LOG_IN_AGAIN || !peer->tag)
        *peer = peer_login(names[host], "");
    if (deed < DEED_LOG_IN_AGAIN)
        send_command(peer, lun, deed, input);
    else if (deed == DEED_WAIT)
        rig_pass_time(LEASE_MILLISECONDS);
    else if (deed == DEED_VARY)
        send_variants(peer, lun, input);
    else if (deed >= DEED_MANAGE)
        manage(peer, lun, deed - DEED_MANAGE + 1);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {data, size};
    struct peer peers[HOSTS] = {0};

    peers_expect(input);
    rig_prepare(take_number(&input, 1) == 1 ? RIG_DISKS_AND_CHANGER : RIG_DISKS);
    require(rig_start());
    while (input.length)
        take_step(peers, &input);
    for (size_t host = 0; host < HOSTS; host++)
        if (peers[host].tag)
            peer_close(&peers[host]);
    require_service();
    rig_stop();
    return 0;
}
