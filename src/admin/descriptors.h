/* The reserve of descriptors: the highest ones, which the kernel hands out when no other is free.
 */
#pragma once

#include <stdbool.h>

bool descriptor_is_reserved(int fd);

/* Whether only the reserve is left, if that. */
bool descriptors_have_run_out(void);
