#include "iscsi/output.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "base/guarded_copy.h"

enum { MAX_VECTORS = 32, MAX_PARTS = 4, MAX_SMALL_LENGTH = 32 * 1024, CHUNK_SIZE = 256 * 1024 };

struct chunk {
    struct list link;
    size_t start, end;
    uint8_t bytes[];
};
#define CHUNK_ROOM (CHUNK_SIZE - sizeof(struct chunk))

void output_init(struct output *output, struct buffers *buffers, int fd)
{
    *output = (struct output){.buffers = buffers, .fd = fd};
    list_init(&output->chunks);
}

/* Drops up to `length` bytes from the front, and returns how many of them were not there. */
static size_t consume(struct output *output, size_t length)
{
    while (length > 0 && !list_is_empty(&output->chunks)) {
        struct chunk *chunk = container_of(output->chunks.next, struct chunk, link);
        size_t part = MIN(length, chunk->end - chunk->start);

        chunk->start += part;
        output->queued -= part;
        length -= part;
        if (chunk->start == chunk->end)
            buffer_give(output->buffers, list_pop(&output->chunks), CHUNK_SIZE);
    }
    return length;
}

void output_discard(struct output *output)
{
    consume(output, SIZE_MAX);
    output->broken = true;
}

/* The last chunk if it has room, or else a new one. */
static struct chunk *chunk_with_room(struct output *output)
{
    struct chunk *chunk = container_of(output->chunks.previous, struct chunk, link);

    if (!list_is_empty(&output->chunks) && chunk->end < CHUNK_ROOM)
        return chunk;
    chunk = output->broken ? NULL : buffer_take(output->buffers, CHUNK_SIZE);
    if (!chunk) {
        output_discard(output);
        return NULL;
    }
    chunk->start = chunk->end = 0;
    list_append(&output->chunks, &chunk->link);
    return chunk;
}

static uint8_t *claim(struct output *output, struct chunk *chunk, size_t length)
{
    chunk->end += length;
    output->queued += length;
    return chunk->bytes + chunk->end - length;
}

static void append(struct output *output, const uint8_t *bytes, size_t length)
{
    for (struct chunk *chunk; length > 0 && (chunk = chunk_with_room(output));) {
        size_t part = MIN(length, CHUNK_ROOM - chunk->end);
        uint8_t *room = claim(output, chunk, part);

        if (!guarded_copy(room, bytes, part)) {
            memset(room, 0, part);
            output->faulted = true;
        }
        bytes += part;
        length -= part;
    }
}

/* Sends queued chunks, then `parts` if all chunks fit in the call. Returns how much of `parts`
 * went. */
static size_t send_once(struct output *output, const struct iovec *parts, size_t count)
{
    struct iovec vectors[MAX_VECTORS + MAX_PARTS];
    struct msghdr message = {.msg_iov = vectors};
    size_t total = 0;
    ssize_t sent;

    list_each (chunk, &output->chunks, struct chunk, link) {
        if (message.msg_iovlen == MAX_VECTORS) {
            count = 0;
            break;
        }
        vectors[message.msg_iovlen++] =
            (struct iovec){chunk->bytes + chunk->start, chunk->end - chunk->start};
    }
    for (size_t i = 0; i < MIN(count, MAX_PARTS); i++)
        vectors[message.msg_iovlen++] = parts[i];
    for (size_t i = 0; i < message.msg_iovlen; i++)
        total += vectors[i].iov_len;

    sent = sendmsg(output->fd, &message, MSG_NOSIGNAL | MSG_DONTWAIT);
    if (sent < 0 && errno != EAGAIN && errno != EINTR && errno != EFAULT)
        output_discard(output);
    output->sent += (size_t)MAX(sent, 0);
    output->blocked = sent < (ssize_t)total;
    return sent > 0 ? consume(output, (size_t)sent) : 0;
}

void output_write(struct output *output, const struct iovec *parts, size_t count)
{
    size_t length = 0, sent = 0;

    for (size_t i = 0; i < count; i++)
        length += parts[i].iov_len;
    if (length > MAX_SMALL_LENGTH && !output->blocked && !output->broken)
        sent = send_once(output, parts, count);
    for (size_t i = 0; i < count; i++) {
        size_t skipped = MIN(sent, parts[i].iov_len);

        if (skipped < parts[i].iov_len)
            append(output, (const uint8_t *)parts[i].iov_base + skipped,
                   parts[i].iov_len - skipped);
        sent -= skipped;
    }
}

void output_flush(struct output *output)
{
    output->blocked = false;
    while (output->queued > 0 && !output->blocked)
        send_once(output, NULL, 0);
}
