/* Copying to or from a mapped file, which another process may cut short at any moment. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Call before the first copy that may fault. */
void guarded_copy_prepare(void);

/* False, with a part copied, where memcpy() would have ended the process with SIGBUS. */
bool guarded_copy(void *to, const void *from, size_t length);
