/*
 * Preloaded into a gateway, it cuts the way to Ceph for as long as the file PICKET_CUT exists.
 * What librados sends meanwhile is taken from it and arrives late, as it would over TCP. A file
 * that is not empty only slows the way, by a millisecond for each of its bytes. While the file
 * PICKET_NO_MAP exists, a new OSD map is awaited in vain, as when the monitors have no quorum.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define MESSENGER_THREAD "msgr-worker"

enum { THREAD_NAME_SIZE = 16, PAUSE_MICROSECONDS = 1000 };

struct parcel {
    struct parcel *next;
    int fd; /* A duplicate, since the sender may close its own. */
    int64_t sent;
    size_t length;
    char bytes[];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct parcel *oldest, **end = &oldest;

static int64_t milliseconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static int64_t delay(void)
{
    const char *file = secure_getenv("PICKET_CUT");
    struct stat status;

    if (!file || stat(file, &status) != 0)
        return 0;
    return status.st_size ? status.st_size : INT64_MAX;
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

/* False once none is left. */
static bool deliver_those_due(void)
{
    bool more;

    pthread_mutex_lock(&lock);
    for (struct parcel *next; oldest && milliseconds() - oldest->sent >= delay(); oldest = next) {
        next = oldest->next;
        deliver(oldest);
        close(oldest->fd);
        free(oldest);
    }
    more = oldest != NULL;
    if (!more)
        end = &oldest;
    pthread_mutex_unlock(&lock);
    return more;
}

static void *deliver_all(void *unused)
{
    while (deliver_those_due())
        usleep(PAUSE_MICROSECONDS);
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
    if (!parcel ||
        (!oldest && (pthread_create(&thread, NULL, deliver_all, NULL) || pthread_detach(thread))))
        abort();
    *parcel = (struct parcel){.fd = dup(fd), .sent = milliseconds()};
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
        held = oldest || delay() ? hold(fd, message) : -1;
        pthread_mutex_unlock(&lock);
    }
    return held >= 0 ? held : real(fd, message, flags);
}

int rados_wait_for_latest_osdmap(void *cluster);

int rados_wait_for_latest_osdmap(void *cluster)
{
    int (*real)(void *) = dlsym(dlopen("librados.so.2", RTLD_LAZY | RTLD_NOLOAD), __func__);
    const char *file = secure_getenv("PICKET_NO_MAP");

    while (file && access(file, F_OK) == 0)
        usleep(PAUSE_MICROSECONDS);
    return real(cluster);
}
