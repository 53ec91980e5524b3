#include "store/durable.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

int durable_sync_parent(const char *path)
{
    char copy[PATH_MAX];
    int fd, error;

    (void)snprintf(copy, sizeof copy, "%s", path);
    fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return errno;
    error = fsync(fd) != 0 ? errno : 0;
    close(fd);
    return error;
}

int durable_make_folder(const char *path)
{
    bool made = mkdir(path, S_IRWXU) == 0;
    int error;

    if (!made && errno != EEXIST)
        return errno;
    /* A process may have died just after making it. Another's may have a parent that is shut. */
    error = durable_sync_parent(path);
    return made || error == EIO ? error : 0;
}

static int read_whole(int fd, size_t limit, uint8_t **bytes, size_t *length)
{
    struct stat status;
    ssize_t got;

    if (fstat(fd, &status) != 0)
        return errno;
    if ((uint64_t)status.st_size > limit)
        return EFBIG;
    *length = (size_t)status.st_size;
    *bytes = malloc(*length + 1);
    if (!*bytes)
        return ENOMEM;
    got = pread(fd, *bytes, *length, 0);
    if (got == status.st_size)
        return 0;
    free(*bytes);
    *bytes = NULL;
    return got < 0 ? errno : EIO;
}

int durable_read(int folder, const char *name, size_t limit, uint8_t **bytes, size_t *length)
{
    int fd = openat(folder, name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    int error;

    *bytes = NULL;
    if (fd < 0)
        return errno;
    error = read_whole(fd, limit, bytes, length);
    close(fd);
    return error;
}

static int write_synced(int folder, const char *name, const uint8_t *bytes, size_t length)
{
    int fd, error = 0;

    /* Never in place: on stable storage, a file that a crash left here may still be the record. */
    (void)unlinkat(folder, name, 0);
    fd = openat(folder, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0)
        return errno;
    for (size_t done = 0; done < length && !error;) {
        ssize_t written = pwrite(fd, bytes + done, length - done, (off_t)done);

        if (written > 0)
            done += (size_t)written;
        else
            error = written ? errno : EIO;
    }
    if (!error && fsync(fd) != 0)
        error = errno;
    close(fd);
    return error;
}

/* The folder could not be synced, so the new file may or may not last: put the old one back. */
static void undo(int folder, const char *name, const char *spare, bool exchanged)
{
    if (exchanged)
        (void)renameat(folder, spare, folder, name);
    else
        (void)unlinkat(folder, name, 0);
    (void)fsync(folder);
}

int durable_replace(int folder, const char *name, const uint8_t *bytes, size_t length)
{
    char spare[NAME_MAX + 1];
    bool exchanged = false;
    int error;

    (void)snprintf(spare, sizeof spare, "%s.new", name);
    error = write_synced(folder, spare, bytes, length);
    if (!error) {
        /* An exchange keeps the old file at hand. It needs one, and a file system that can. */
        exchanged = renameat2(folder, spare, folder, name, RENAME_EXCHANGE) == 0;
        if (!exchanged && renameat(folder, spare, folder, name) != 0)
            error = errno;
    }
    if (!error && fsync(folder) != 0) {
        error = errno;
        undo(folder, name, spare, exchanged);
    }
    (void)unlinkat(folder, spare, 0);
    return error;
}
