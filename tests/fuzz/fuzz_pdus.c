/* The stream of PDUs. The input is a choice of login, the size of each send, and then raw bytes. */
#include <unistd.h>

#include "peer.h"

enum { LONGEST_TIMEOUT = 60000 };

/* NULL: the stream has the login too. */
static const char *const offers[] = {
    NULL,
    "InitialR2T=No\n",
    "ImmediateData=No\nMaxBurstLength=512\nMaxRecvDataSegmentLength=512\n",
    "InitialR2T=No\nHeaderDigest=CRC32C\nDataDigest=CRC32C\n",
    "SessionType=Discovery\n",
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {data, size};
    const char *offer = offers[take_number(&input, 1) % COUNT_OF(offers)];
    size_t piece = take_number(&input, 1);
    struct peer peer;

    peers_expect(input);
    rig_prepare(RIG_DISKS);
    require(rig_start());
    peer = offer ? peer_login("a", offer) : peer_connect();
    while (input.length)
        peer_send(&peer, take_bytes(&input, piece ? piece : SIZE_MAX));
    require_service();
    if (piece % 2)
        rig_pass_time(LONGEST_TIMEOUT);
    rig_stop();
    close(peer.fd);
    return 0;
}
