#include "allocator.h"

#include <stddef.h>

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *old, size_t size);
void __real_free(void *memory);
void *__wrap_malloc(size_t size);
void *__wrap_calloc(size_t count, size_t size);
void *__wrap_realloc(void *old, size_t size);
void __wrap_free(void *memory);

static long countdown = -1;
static bool failed;
static long live;

void fail_allocation_after(long successes)
{
    countdown = successes;
    failed = false;
}

bool allocation_failed(void)
{
    countdown = -1;
    return failed;
}

long live_allocations(void)
{
    return live;
}

static bool grant(bool is_new)
{
    if (countdown >= 0 && countdown-- == 0) {
        failed = true;
        return false;
    }
    live += is_new;
    return true;
}

void *__wrap_malloc(size_t size)
{
    return grant(true) ? __real_malloc(size) : NULL;
}

void *__wrap_calloc(size_t count, size_t size)
{
    return grant(true) ? __real_calloc(count, size) : NULL;
}

void *__wrap_realloc(void *old, size_t size)
{
    return grant(!old) ? __real_realloc(old, size) : NULL;
}

void __wrap_free(void *memory)
{
    live -= memory != NULL;
    __real_free(memory);
}
