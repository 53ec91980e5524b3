#include "base/guarded_copy.h"

#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

static _Thread_local sigjmp_buf *volatile escape;

static void on_bus_error(int number)
{
    if (escape)
        siglongjmp(*escape, 1);
    /* Not ours: on return the fault repeats and ends the process. */
    (void)signal(number, SIG_DFL);
}

void guarded_copy_prepare(void)
{
    /* Unblocked in the handler, so that leaving it needs no system call to restore the mask. */
    struct sigaction action = {.sa_handler = on_bus_error, .sa_flags = SA_NODEFER};

    sigaction(SIGBUS, &action, NULL);
}

bool guarded_copy(void *to, const void *from, size_t length)
{
    sigjmp_buf here;

    if (sigsetjmp(here, 0)) {
        escape = NULL;
        return false;
    }
    escape = &here;
    atomic_signal_fence(memory_order_seq_cst);
    memcpy(to, from, length);
    atomic_signal_fence(memory_order_seq_cst);
    escape = NULL;
    return true;
}
