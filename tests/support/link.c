/*
 * Preloaded into a gateway, it cuts the way to Ceph for as long as the file PICKET_CUT exists.
 * What librados sends meanwhile is taken from it and arrives late, as it would over TCP.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#define MESSENGER_THREAD "msgr-worker"

enum { THREAD_NAME_SIZE = 16, PAUSE_MICROSECONDS = 1000 };

struct parcel {
    struct parcel *next;
    int fd; /* A duplicate, since the sender may close its own. */
    size_t length;
    char bytes[];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct parcel *oldest, **end = &oldest;

static bool is_cut(void)
{
    const char *file = secure_getenv("PICKET_CUT");

    return file && access(file, F_OK) == 0;
}

static void deliver(const struct parcel *parcel)
{
    for (size_t done = 0; done < parcel->length;) {
        ssize_t sent = send(parcel->fd, parcel->bytes + done, parcel->length - done, MSG_NOSIGNAL);

        if (sent < 0 && errno != EAGAIN)
            return;
        done += sent < 0 ? 0 : (size_t)sent;
    }
}

static void *deliver_when_mended(void *unused)
{
    while (is_cut())
        usleep(PAUSE_MICROSECONDS);
    pthread_mutex_lock(&lock);
    for (struct parcel *next; oldest; oldest = next) {
        next = oldest->next;
        deliver(oldest);
        close(oldest->fd);
        free(oldest);
    }
    end = &oldest;
    pthread_mutex_unlock(&lock);
    return unused;
}

static ssize_t hold(int fd, const struct msghdr *message)
{
    struct parcel *parcel;
    size_t length = 0;
    pthread_t thread;

    for (size_t i = 0; i < message->msg_iovlen; i++)
        length += message->msg_iov[i].iov_len;
    parcel = malloc(sizeof *parcel + length);
    if (!parcel || (!oldest && (pthread_create(&thread, NULL, deliver_when_mended, NULL) ||
                                pthread_detach(thread))))
        abort();
    *parcel = (struct parcel){.fd = dup(fd)};
    for (size_t i = 0; i < message->msg_iovlen; i++) {
        memcpy(parcel->bytes + parcel->length, message->msg_iov[i].iov_base,
               message->msg_iov[i].iov_len);
        parcel->length += message->msg_iov[i].iov_len;
    }
    *end = parcel;
    end = &parcel->next;
    return (ssize_t)length;
}

ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
    ssize_t (*real)(int, const struct msghdr *, int) = dlsym(RTLD_NEXT, "sendmsg");
    char thread[THREAD_NAME_SIZE] = "";
    ssize_t held = -1;

    prctl(PR_GET_NAME, thread);
    if (strncmp(thread, MESSENGER_THREAD, strlen(MESSENGER_THREAD)) == 0) {
        pthread_mutex_lock(&lock);
        held = oldest || is_cut() ? hold(fd, message) : -1;
        pthread_mutex_unlock(&lock);
    }
    return held >= 0 ? held : real(fd, message, flags);
}
