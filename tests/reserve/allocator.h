/* Stands between the engine and malloc (by the linker's --wrap), to make one allocation fail. */
#ifndef TESTS_RESERVE_ALLOCATOR_H
#define TESTS_RESERVE_ALLOCATOR_H

#include <stdbool.h>

/* Lets `successes` allocations succeed, fails the next, and lets all later ones succeed. */
void fail_allocation_after(long successes);

/* Cancels that, and says whether the failure came about. */
bool allocation_failed(void);

long live_allocations(void);

#endif
