/*
 * CDBs and parameter lists, from three hosts to every kind of unit. The input is a 1 if there is to
 * be a changer, and a series of steps: a byte each for the host, the LUN and the deed; and for a
 * command its CDB, how much it reads in two bytes, and its counted data.
 */
#include "peer.h"

enum { HOSTS = 3, LEASE_MILLISECONDS = 5000, TASK_FUNCTIONS = 7 };

/* The deeds before these are commands, with that task attribute. */
enum deed { DEED_LOG_IN_AGAIN = 5, DEED_WAIT, DEED_MANAGE, DEEDS = DEED_MANAGE + TASK_FUNCTIONS };

static const char *const names[HOSTS] = {"a", "b", "c"};

static void send_command(struct peer *peer, unsigned lun, unsigned attribute, struct span *input)
{
    struct span cdb = take_bytes(input, CDB_MAX_LENGTH);
    uint32_t length_in = take_number(input, 2);

    peer_send_command(peer, lun, attribute, cdb, length_in, take_counted(input));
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
