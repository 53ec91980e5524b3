#include "base/descriptors.h"

#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/bytes.h"

enum { RESERVED_DESCRIPTORS = 128, RESERVED_FRACTION = 4 };

bool descriptor_is_reserved(int fd)
{
    struct rlimit files;

    return getrlimit(RLIMIT_NOFILE, &files) == 0 &&
           (rlim_t)fd >=
               files.rlim_cur - MIN(files.rlim_cur / RESERVED_FRACTION, RESERVED_DESCRIPTORS);
}

bool descriptors_have_run_out(void)
{
    int lowest = eventfd(0, EFD_CLOEXEC);

    if (lowest < 0)
        return true;
    close(lowest);
    return descriptor_is_reserved(lowest);
}
