/*
 * The io_uring backend: readiness and file I/O share one ring and one system call a round.
 * Polls are one-shot and armed anew before each wait, which makes them level-triggered.
 */
#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <stdlib.h>

#include "base/fd_table.h"
#include "base/loop_backend.h"

enum { RING_ENTRIES = 256, COMPLETION_ENTRIES = 4096, NO_FD = -1 };

/* A completion's user data is 0 (of no interest), a `struct io`, or a poll's odd token. */
struct poll {
    unsigned wanted;
    uint64_t token;   /* Of the poll that the kernel holds, or 0. */
    uint32_t version; /* Tells a poll's completion from those of its forerunners. */
    bool stale;       /* Is on the list of polls to bring up to date. */
    int next_stale;
};

struct uring_backend {
    struct loop_backend backend;
    struct io_uring ring;
    struct poll *polls;
    size_t poll_count;
    int first_stale;
};

static struct uring_backend *uring_of(struct loop_backend *backend)
{
    return container_of(backend, struct uring_backend, backend);
}

static struct io_uring_sqe *next_entry(struct uring_backend *uring)
{
    if (!io_uring_sq_space_left(&uring->ring))
        io_uring_submit(&uring->ring);
    return io_uring_get_sqe(&uring->ring);
}

static void mark_stale(struct uring_backend *uring, int fd)
{
    struct poll *poll = &uring->polls[fd];

    if (poll->stale)
        return;
    poll->stale = true;
    poll->next_stale = uring->first_stale;
    uring->first_stale = fd;
}

static bool set_watch(struct loop_backend *backend, const struct watch *watch, unsigned events)
{
    struct uring_backend *uring = uring_of(backend);
    struct poll *polls = fd_table_reach(uring->polls, &uring->poll_count, sizeof *polls, watch->fd);

    if (!polls)
        return false;
    uring->polls = polls;
    polls[watch->fd].wanted = events;
    mark_stale(uring, watch->fd);
    return true;
}

static bool cancel_poll(struct uring_backend *uring, struct poll *poll)
{
    struct io_uring_sqe *entry = next_entry(uring);

    if (!entry)
        return false;
    io_uring_prep_poll_remove(entry, poll->token);
    io_uring_sqe_set_data64(entry, 0);
    poll->token = 0;
    return true;
}

static bool arm_poll(struct uring_backend *uring, struct poll *poll, int fd)
{
    struct io_uring_sqe *entry = next_entry(uring);

    if (!entry)
        return false;
    poll->token = (uint64_t)++poll->version << 32 | (uint64_t)fd << 1 | 1;
    io_uring_prep_poll_add(entry, fd,
                           (poll->wanted & WATCH_READ ? POLLIN : 0) |
                               (poll->wanted & WATCH_WRITE ? POLLOUT : 0));
    io_uring_sqe_set_data64(entry, poll->token);
    return true;
}

/* False if the kernel has no room just now; the rest stay on the list. */
static bool update_polls(struct uring_backend *uring)
{
    while (uring->first_stale != NO_FD) {
        struct poll *poll = &uring->polls[uring->first_stale];

        if (poll->token && !cancel_poll(uring, poll))
            return false;
        if (poll->wanted && !arm_poll(uring, poll, uring->first_stale))
            return false;
        poll->stale = false;
        uring->first_stale = poll->next_stale;
    }
    return true;
}

static void finish_poll(struct uring_backend *uring, struct loop *loop, uint64_t token, int result)
{
    int fd = (int)((uint32_t)token >> 1);

    if (uring->polls[fd].token != token)
        return;
    uring->polls[fd].token = 0;
    /* A poll that is already stale may be that of a closed socket whose number is in use again. */
    if (uring->polls[fd].stale)
        return;
    mark_stale(uring, fd);
    if (result > 0)
        loop_ready(loop, fd,
                   (result & POLLIN ? WATCH_READ : 0) | (result & POLLOUT ? WATCH_WRITE : 0) |
                       (result & (POLLERR | POLLHUP) ? WATCH_BROKEN : 0));
}

static void finish_first(struct uring_backend *uring, struct loop *loop)
{
    struct io_uring_cqe *head, completion;

    if (io_uring_peek_cqe(&uring->ring, &head) != 0)
        return;
    completion = *head;
    io_uring_cqe_seen(&uring->ring, head);
    if (completion.user_data & 1) {
        finish_poll(uring, loop, completion.user_data, completion.res);
    } else if (completion.user_data) {
        struct io *io = io_uring_cqe_get_data(&completion);

        io->result = completion.res;
        io->done(io);
    }
}

static bool await_events(struct loop_backend *backend, struct loop *loop, int milliseconds)
{
    struct uring_backend *uring = uring_of(backend);
    struct __kernel_timespec limit = {milliseconds / 1000, milliseconds % 1000 * 1000000L};
    struct io_uring_cqe *first;
    unsigned count;

    if (update_polls(uring) && milliseconds != 0)
        io_uring_submit_and_wait_timeout(&uring->ring, &first, 1, milliseconds < 0 ? NULL : &limit,
                                         NULL);
    else
        io_uring_submit(&uring->ring);
    loop_woke(loop);
    count = io_uring_cq_ready(&uring->ring);
    for (unsigned i = 0; i < count; i++)
        finish_first(uring, loop);
    return count > 0;
}

static bool start_io(struct loop_backend *backend, struct io *io)
{
    struct io_uring_sqe *entry = next_entry(uring_of(backend));

    if (!entry)
        return false;
    io_uring_prep_rw(io->write ? IORING_OP_WRITE : IORING_OP_READ, entry, io->fd, io->buffer,
                     io->length, io->offset);
    io_uring_sqe_set_data(entry, io);
    return true;
}

static void free_backend(struct loop_backend *backend)
{
    struct uring_backend *uring = uring_of(backend);

    /* Polls hold their sockets open, and the kernel takes its time over a ring that is closed. */
    if (update_polls(uring))
        io_uring_submit_and_get_events(&uring->ring);
    io_uring_queue_exit(&uring->ring);
    free(uring->polls);
    free(uring);
}

struct loop_backend *uring_backend_new(void)
{
    /* Linux 5.19 brought the last of these, and has all else that this file uses. */
    struct io_uring_params parameters = {
        .flags = IORING_SETUP_CQSIZE | IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN |
                 IORING_SETUP_TASKRUN_FLAG,
        .cq_entries = COMPLETION_ENTRIES,
    };
    struct uring_backend *uring = calloc(1, sizeof *uring);
    int result;

    if (!uring)
        return NULL;
    result = io_uring_queue_init_params(RING_ENTRIES, &uring->ring, &parameters);
    if (result < 0) {
        free(uring);
        errno = -result;
        return NULL;
    }
    uring->first_stale = NO_FD;
    uring->backend = (struct loop_backend){
        .name = "uring",
        .watch = set_watch,
        .wait = await_events,
        .free = free_backend,
        .start_io = start_io,
    };
    return &uring->backend;
}
