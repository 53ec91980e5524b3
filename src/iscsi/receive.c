/*
 * Cutting the byte stream into PDUs. One receive takes in many, and those that arrive whole are
 * handled where they lie. Only a PDU that is still incomplete takes memory of the connection's own.
 */
#include <endian.h>
#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "base/crc32c.h"
#include "iscsi/connection.h"
#include "iscsi/full_feature.h"
#include "iscsi/login.h"

enum { BATCH_SIZE = 256 * 1024, LARGE_PAYLOAD = 32 * 1024, RECEIVES_PER_ROUND = 4 };

static bool is_receiving(const struct connection *connection)
{
    return connection->phase == PHASE_LOGIN || connection->phase == PHASE_FULL_FEATURE ||
           connection->phase == PHASE_DRAINING;
}

static size_t header_size(const struct connection *connection, const uint8_t *header)
{
    /* A login has no additional header, so stray bytes are judged without waiting for one. */
    if (connection->phase == PHASE_LOGIN)
        return HEADER_SIZE;
    return HEADER_SIZE + 4 * (size_t)header[AT_EXTRA_LENGTH] +
           (connection->header_digest ? DIGEST_SIZE : 0);
}

static size_t payload_size(const struct connection *connection, const uint8_t *header)
{
    size_t length = get24(header + AT_DATA_LENGTH);

    return round_up4(length) + (length && connection->data_digest ? DIGEST_SIZE : 0);
}

/* `size` includes the digest. */
static bool has_good_digest(const uint8_t *bytes, size_t size)
{
    uint32_t digest;

    memcpy(&digest, bytes + size - DIGEST_SIZE, DIGEST_SIZE);
    return le32toh(digest) == crc32c(0, bytes, size - DIGEST_SIZE);
}

/* After any of these faults there is no telling where the next PDU begins. */
static bool judge_header(struct connection *connection, const uint8_t *header)
{
    if (connection->phase == PHASE_LOGIN && header[AT_EXTRA_LENGTH] != 0)
        connection_fail(connection, "what it sent is not an iSCSI login");
    else if (connection->header_digest && !has_good_digest(header, header_size(connection, header)))
        connection_fail(connection, "a header digest is wrong");
    else if (get24(header + AT_DATA_LENGTH) > connection->max_segment)
        connection_fail(connection, "a data segment is longer than agreed");
    return is_receiving(connection);
}

static void handle(struct connection *connection, const uint8_t *header, uint8_t *payload,
                   size_t size)
{
    struct pdu pdu = {
        .header = header,
        .data = payload,
        .length = get24(header + AT_DATA_LENGTH),
        .corrupt = size && connection->data_digest && !has_good_digest(payload, size),
    };

    if (connection->phase == PHASE_LOGIN)
        login_receive(connection, &pdu);
    else
        full_feature_receive(connection, &pdu);
}

void input_discard(struct connection *connection)
{
    struct input *input = &connection->input;

    buffer_give(loop_buffers(connection->loop), input->payload, input->payload_size);
    input->payload = NULL;
    input->header_have = input->payload_have = input->payload_size = 0;
}

/* How many more bytes the header that is being pieced together is known to need. */
static size_t header_lack(const struct connection *connection)
{
    const struct input *input = &connection->input;

    return (input->header_have < HEADER_SIZE ? HEADER_SIZE
                                             : header_size(connection, input->header)) -
           input->header_have;
}

static void finish_if_whole(struct connection *connection)
{
    struct input *input = &connection->input;

    if (input->payload_have < input->payload_size)
        return;
    handle(connection, input->header, input->payload, input->payload_size);
    input_discard(connection);
}

static void begin_payload(struct connection *connection)
{
    struct input *input = &connection->input;

    if (!judge_header(connection, input->header))
        return;
    input->payload_size = payload_size(connection, input->header);
    if (input->payload_size)
        input->payload = buffer_take(loop_buffers(connection->loop), input->payload_size);
    if (input->payload_size && !input->payload)
        connection_fail(connection, "there is no memory for its data");
    else
        finish_if_whole(connection);
}

/* Each of the two returns how many bytes it has used. */
static size_t piece_together(struct connection *connection, const uint8_t *bytes, size_t length)
{
    struct input *input = &connection->input;

    if (input->payload) {
        length = MIN(length, input->payload_size - input->payload_have);
        memcpy(input->payload + input->payload_have, bytes, length);
        input->payload_have += length;
        finish_if_whole(connection);
        return length;
    }
    length = MIN(length, header_lack(connection));
    memcpy(input->header + input->header_have, bytes, length);
    input->header_have += length;
    if (header_lack(connection) == 0)
        begin_payload(connection);
    return length;
}

static size_t handle_in_place(struct connection *connection, uint8_t *bytes, size_t length)
{
    size_t header, payload;

    if (connection->input.header_have > 0 || length < HEADER_SIZE)
        return 0;
    header = header_size(connection, bytes);
    payload = payload_size(connection, bytes);
    if (header + payload > length)
        return 0;
    if (judge_header(connection, bytes))
        handle(connection, bytes, bytes + header, payload);
    return header + payload;
}

static void consume(struct connection *connection, uint8_t *bytes, size_t length)
{
    while (length > 0 && is_receiving(connection)) {
        size_t used = handle_in_place(connection, bytes, length);

        if (used == 0)
            used = piece_together(connection, bytes, length);
        bytes += used;
        length -= used;
    }
}

static size_t batch_limit(const struct connection *connection)
{
    const struct input *input = &connection->input;

    /* What follows a login belongs to another loop, and perhaps has digests. */
    if (connection->phase == PHASE_LOGIN)
        return input->payload ? 0 : header_lack(connection);
    /* Large PDUs come in runs: reading only the next header lets its data go straight to its place.
     */
    return input->payload_size >= LARGE_PAYLOAD
               ? HEADER_SIZE + (connection->header_digest ? DIGEST_SIZE : 0)
               : BATCH_SIZE;
}

/* True if the socket may hold more. */
static bool receive_once(struct connection *connection, uint8_t *batch)
{
    struct input *input = &connection->input;
    size_t lack = input->payload_size - input->payload_have, limit = batch_limit(connection), rest;
    struct iovec vectors[] = {{lack ? input->payload + input->payload_have : NULL, lack},
                              {batch, limit}};
    struct msghdr message = {.msg_iov = vectors, .msg_iovlen = COUNT_OF(vectors)};
    ssize_t got = recvmsg(connection->watch.fd, &message, MSG_DONTWAIT);

    if (got <= 0) {
        if (got == 0 || (errno != EAGAIN && errno != EINTR))
            connection_drop(connection);
        return false;
    }
    input->received += (size_t)got;
    rest = (size_t)got - MIN((size_t)got, lack);
    if (lack) {
        input->payload_have += (size_t)got - rest;
        finish_if_whole(connection);
    }
    consume(connection, batch, rest);
    return (size_t)got == lack + limit;
}

void connection_receive(struct connection *connection)
{
    struct buffers *buffers = loop_buffers(connection->loop);
    uint8_t *batch = buffer_take(buffers, BATCH_SIZE);

    if (!batch) {
        connection_fail(connection, "there is no memory to receive in");
        return;
    }
    for (int i = 0;
         i < RECEIVES_PER_ROUND && is_receiving(connection) && receive_once(connection, batch); i++)
        if (connection->output.blocked)
            break;
    buffer_give(buffers, batch, BATCH_SIZE);
}
