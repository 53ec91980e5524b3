/* Login text. The input is a series of requests: the flags, then counted text. */
#include "peer.h"

enum { STAGES = 0x83, ENTERS_FULL_FEATURE = 0x83 };

static bool is_logged_in(const struct peer *peer)
{
    return peer->received && opcode_of(peer->first_reply) == OP_LOGIN_RESPONSE &&
           (peer->first_reply[AT_FLAGS] & STAGES) == ENTERS_FULL_FEATURE;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {data, size};
    struct peer peer;
    bool logged_in = false;

    peers_expect(input);
    rig_prepare(RIG_DISKS);
    require(rig_start());
    peer = peer_connect();
    while (input.length) {
        uint8_t header[HEADER_SIZE] = {IMMEDIATE |
                                       (logged_in ? OP_TEXT_REQUEST : OP_LOGIN_REQUEST)};
        bool continues = logged_in && opcode_of(peer.first_reply) == OP_TEXT_RESPONSE;

        header[AT_FLAGS] = (uint8_t)take_number(&input, 1);
        put32(header + AT_TRANSFER_TAG,
              continues ? get32(peer.first_reply + AT_TRANSFER_TAG) : NO_TAG);
        peer_send_pdu(&peer, header, take_counted(&input));
        logged_in |= is_logged_in(&peer);
    }
    require_service();
    peer_close(&peer);
    rig_stop();
    return 0;
}
