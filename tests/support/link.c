/*
 * Preloaded into a gateway, it cuts the link to Ceph for as long as the file PICKET_CUT exists.
 * What librados sends meanwhile is held up and arrives late, as it would over TCP.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#define MESSENGER_THREAD "msgr-worker"

enum { THREAD_NAME_SIZE = 16, PAUSE_MICROSECONDS = 2000 };

ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
    ssize_t (*real)(int, const struct msghdr *, int) = dlsym(RTLD_NEXT, "sendmsg");
    const char *cut = secure_getenv("PICKET_CUT");
    char thread[THREAD_NAME_SIZE] = "";

    prctl(PR_GET_NAME, thread);
    if (cut && strncmp(thread, MESSENGER_THREAD, strlen(MESSENGER_THREAD)) == 0)
        while (access(cut, F_OK) == 0)
            usleep(PAUSE_MICROSECONDS);
    return real(fd, message, flags);
}
