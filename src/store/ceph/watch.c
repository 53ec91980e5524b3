/* An image as a board: its state object, watched and notified. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "store/ceph/image.h"

/* Silence is judged by calls. A short life for a watch would only end healthy ones. */
enum { WATCH_SECONDS = 30 };

/* A record of up to this size is read in one trip, and a larger one only if it has changed. */
static const size_t USUAL_RECORD_SIZE = 8 * KIB;
static const size_t MAX_RECORD_SIZE = 64 * MIB;

static struct image *image_of(struct board *board)
{
    return container_of(board, struct image, board);
}

/* ---- Watching. The callbacks run on a thread of librados's. ---- */

static void deliver_notice(struct message *message)
{
    struct board_notice *notice = container_of(message, struct board_notice, message);

    notice->board->called(notice->board->listener, notice);
}

static void notified(void *context, uint64_t id, uint64_t watch, uint64_t sender, void *data,
                     size_t length)
{
    struct board *board = context;
    struct board_notice *notice = malloc(sizeof *notice);

    (void)sender;
    if (!notice)
        return;
    *notice = (struct board_notice){.board = board, .id = id, .watch = watch};
    if (length >= BOARD_WORD_SIZE)
        memcpy(notice->word, data, BOARD_WORD_SIZE);
    loop_post(board->loop, &notice->message, deliver_notice);
}

static void watch_failed(void *context, uint64_t watch, int result)
{
    (void)watch;
    board_lose(context, result == -EBLOCKLISTED ? EBLOCKLISTED : ENOTCONN);
}

static int watch(struct image *image)
{
    return rados_watch3(image->io, image->state_object, &image->watch, notified, watch_failed,
                        WATCH_SECONDS, &image->board);
}

static bool attach(struct board *board, bool afresh, struct error *error)
{
    struct image *image = image_of(board);
    int result;

    if ((board->lost || afresh) && !image_reconnect(image, afresh, error))
        return false;
    result = watch(image);
    /* An object that has been removed comes back empty, which is damage and not a fresh start. */
    if (result == -ENOENT &&
        image->ledger.ops->save(&image->ledger, BOARD_RECORD, (const uint8_t *)"", 0) == 0)
        result = watch(image);
    if (result < 0) {
        board_lose(board, result == -EBLOCKLISTED ? EBLOCKLISTED : ENOTCONN);
        return fail(error, "cannot watch the object %s: %s", image->state_object,
                    errno_text(-result));
    }
    image->watching = true;
    memcpy(board->client, image->client->address, sizeof board->client);
    return true;
}

static void detach(struct board *board)
{
    image_disconnect(image_of(board), false);
}

static void reply(struct board *board, const struct board_notice *notice,
                  const uint8_t word[BOARD_WORD_SIZE])
{
    struct image *image = image_of(board);

    if (image->watching && notice->watch == image->watch)
        rados_notify_ack(image->io, image->state_object, notice->id, notice->watch,
                         (const char *)word, BOARD_WORD_SIZE);
}

static int bar(struct board *board, const char *client)
{
    struct image *image = image_of(board);

    return image_error(image, -client_bar(image->client, image->data_pool, client));
}

static bool has_barred(struct board *board, const char *client)
{
    return client_has_barred(image_of(board)->client, client);
}

/* ---- Requests. `message.deliver` holds the step that follows on the loop. ---- */

static void completed(rados_completion_t completion, void *context)
{
    struct board_request *request = context;

    (void)completion;
    loop_post(request->board->loop, &request->message, request->message.deliver);
}

static bool prepare(struct board *board, struct board_request *request,
                    void (*then)(struct message *message))
{
    request->board = board;
    request->message.deliver = then;
    request->completion = NULL;
    return rados_aio_create_completion2(request, completed, &request->completion) == 0;
}

static void check_submission(struct board_request *request, int result)
{
    if (result == 0)
        return;
    if (request->completion)
        rados_aio_release(request->completion);
    request->completion = NULL;
    request->error = result;
    completed(NULL, request);
}

static int take_result(struct board_request *request, uint64_t *version)
{
    int result;

    if (!request->completion)
        return request->error;
    result = rados_aio_get_return_value(request->completion);
    *version = rados_aio_get_version(request->completion);
    rados_aio_release(request->completion);
    return result;
}

static void conclude(struct board_request *request, int result)
{
    request->error = image_error(image_of(request->board), result);
    request->done(request);
}

static void read_up_to(struct board *board, struct board_request *request, size_t room);

static void read_ended(struct message *message)
{
    struct board_request *request = container_of(message, struct board_request, message);
    uint64_t version = 0;
    int result = take_result(request, &version);
    bool news = result >= 0 && version != request->version;

    rados_release_read_op(request->operation);
    /* One that is too large to be a record is passed on cut short, and so found damaged. */
    if (news && request->size > request->length && request->size <= MAX_RECORD_SIZE) {
        free(request->bytes);
        read_up_to(request->board, request, request->size);
        return;
    }
    if (news) {
        request->version = version;
    } else {
        free(request->bytes);
        request->bytes = NULL;
    }
    conclude(request, result);
}

static void read_up_to(struct board *board, struct board_request *request, size_t room)
{
    struct image *image = image_of(board);

    request->bytes = malloc(room);
    request->operation = rados_create_read_op();
    rados_read_op_stat(request->operation, &request->size, NULL, NULL);
    rados_read_op_read(request->operation, 0, room, (char *)request->bytes, &request->length, NULL);
    check_submission(request,
                     prepare(board, request, read_ended) && request->bytes
                         ? rados_aio_read_op_operate(request->operation, image->io,
                                                     request->completion, image->state_object, 0)
                         : -ENOMEM);
}

static void read_record(struct board *board, struct board_request *request)
{
    read_up_to(board, request, USUAL_RECORD_SIZE);
}

static void replace_ended(struct message *message)
{
    struct board_request *request = container_of(message, struct board_request, message);
    int result = take_result(request, &request->version);

    rados_release_write_op(request->operation);
    conclude(request, result == -ERANGE || result == -EOVERFLOW ? -EAGAIN : result);
}

static void replace(struct board *board, struct board_request *request)
{
    struct image *image = image_of(board);

    request->operation = rados_create_write_op();
    rados_write_op_assert_version(request->operation, request->version);
    rados_write_op_write_full(request->operation, (const char *)request->bytes, request->length);
    /* A fence must go through even when the pool is full. */
    check_submission(request, prepare(board, request, replace_ended)
                                  ? rados_aio_write_op_operate(
                                        request->operation, image->io, request->completion,
                                        image->state_object, NULL, LIBRADOS_OPERATION_FULL_FORCE)
                                  : -ENOMEM);
}

static int gather_words(struct board_request *request)
{
    struct notify_ack_t *acks = NULL;
    struct notify_timeout_t *timeouts = NULL;
    size_t count = 0, missed = 0;
    int result = rados_decode_notify_response(request->reply, request->reply_length, &acks, &count,
                                              &timeouts, &missed);

    if (result < 0)
        return result;
    request->bytes = malloc(count * BOARD_WORD_SIZE + 1);
    for (size_t i = 0; request->bytes && i < count; i++) {
        if (acks[i].payload_len < BOARD_WORD_SIZE)
            continue;
        memcpy(request->bytes + request->length, acks[i].payload, BOARD_WORD_SIZE);
        request->length += BOARD_WORD_SIZE;
    }
    rados_free_notify_response(acks, count, timeouts);
    if (!request->bytes)
        return -ENOMEM;
    return missed ? -ETIME : 0;
}

/* Both a silent watcher and a silent cluster give ETIMEDOUT, but only the first has a reply. */
static void call_ended(struct message *message)
{
    struct board_request *request = container_of(message, struct board_request, message);
    int result = take_result(request, &request->version);

    if ((result == 0 || result == -ETIMEDOUT) && request->reply_length > 0)
        result = gather_words(request);
    else if (result == 0)
        result = -EPROTO;
    rados_buffer_free(request->reply);
    conclude(request, result);
}

static void call(struct board *board, const uint8_t word[BOARD_WORD_SIZE],
                 struct board_request *request)
{
    struct image *image = image_of(board);

    _Static_assert(BOARD_CALL_MILLISECONDS % 1000 == 0, "librados cuts it to whole seconds");
    request->bytes = NULL;
    request->reply = NULL;
    request->length = request->reply_length = 0;
    check_submission(request, prepare(board, request, call_ended)
                                  ? rados_aio_notify(image->io, image->state_object,
                                                     request->completion, (const char *)word,
                                                     BOARD_WORD_SIZE, BOARD_CALL_MILLISECONDS,
                                                     &request->reply, &request->reply_length)
                                  : -ENOMEM);
}

const struct board_ops image_board_ops = {
    .attach = attach,
    .detach = detach,
    .bar = bar,
    .read = read_record,
    .replace = replace,
    .call = call,
    .reply = reply,
    .has_barred = has_barred,
};
