#include "peer.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { READS = 0x40, WRITES = 0x20, INQUIRY = 0x12, INQUIRY_LENGTH = 36 };

static bool forbidden_byte_is_sent;

void peers_expect(struct span input)
{
    forbidden_byte_is_sent = memchr(input.bytes, FORBIDDEN_BYTE, input.length) != NULL;
}

static void check_reply(const uint8_t *bytes, size_t length)
{
    static const uint8_t run[] = {FORBIDDEN_BYTE, FORBIDDEN_BYTE, FORBIDDEN_BYTE};

    require(forbidden_byte_is_sent || !memmem(bytes, length, run, sizeof run));
}

static void take_replies(struct peer *peer)
{
    static uint8_t bytes[64 * KIB];
    ssize_t count;

    rig_settle();
    while ((count = recv(peer->fd, bytes, sizeof bytes, 0)) > 0) {
        check_reply(bytes, (size_t)count);
        if (peer->received == 0)
            memcpy(peer->first_reply, bytes, MIN((size_t)count, HEADER_SIZE));
        peer->received += (size_t)count;
        rig_settle();
    }
}

struct peer peer_connect(void)
{
    return (struct peer){.fd = rig_connect()};
}

void peer_close(struct peer *peer)
{
    close(peer->fd);
    rig_settle();
}

void peer_send(struct peer *peer, struct span bytes)
{
    peer->received = 0;
    while (bytes.length > 0) {
        ssize_t count = send(peer->fd, bytes.bytes, bytes.length, MSG_NOSIGNAL);

        if (count <= 0)
            return;
        take_bytes(&bytes, (size_t)count);
        take_replies(peer);
    }
}

void peer_send_pdu(struct peer *peer, uint8_t header[HEADER_SIZE], struct span data)
{
    size_t length = HEADER_SIZE + round_up4(data.length);
    uint8_t *pdu = calloc(1, length);

    put24(header + AT_DATA_LENGTH, data.length);
    put32(header + AT_TASK_TAG, ++peer->tag);
    memcpy(pdu, header, HEADER_SIZE);
    if (data.length)
        memcpy(pdu + HEADER_SIZE, data.bytes, data.length);
    peer_send(peer, (struct span){pdu, length});
    free(pdu);
}

struct peer peer_login(const char *host, const char *keys)
{
    struct peer peer = peer_connect();
    uint8_t header[HEADER_SIZE] = {IMMEDIATE | OP_LOGIN_REQUEST, TO_FULL_FEATURE};
    char text[512];
    int length =
        snprintf(text, sizeof text,
                 "InitiatorName=iqn.2026-12.test:%s\nTargetName=" RIG_TARGET "\n%s", host, keys);

    for (int i = 0; i < length; i++)
        text[i] = text[i] == '\n' ? '\0' : text[i];
    peer_send_pdu(&peer, header, (struct span){(uint8_t *)text, (size_t)length});
    require(peer.received && get16(peer.first_reply + AT_LOGIN_STATUS) == 0);
    return peer;
}

void peer_send_command(struct peer *peer, unsigned lun, unsigned attribute, struct span cdb,
                       uint32_t length_in, struct span data)
{
    uint8_t header[HEADER_SIZE] = {IMMEDIATE | OP_COMMAND};

    header[AT_FLAGS] = (uint8_t)(FINAL | attribute |
                                 (data.length ? WRITES
                                  : length_in ? READS
                                              : 0));
    put16(header + AT_LUN, lun);
    put32(header + AT_EXPECTED_LENGTH, data.length ? data.length : length_in);
    memcpy(header + AT_CDB, cdb.bytes, cdb.length);
    peer_send_pdu(peer, header, data);
}

void require_service(void)
{
    static const uint8_t cdb[] = {INQUIRY, 0, 0, 0, INQUIRY_LENGTH, 0};
    struct peer peer = peer_login("b", "");

    peer_send_command(&peer, LUN_FILE, 0, (struct span){cdb, sizeof cdb}, INQUIRY_LENGTH,
                      (struct span){0});
    require(peer.received);
    peer_close(&peer);
}
