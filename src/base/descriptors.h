/*
 * The highest descriptors are kept for saving state and for the control socket, so that a crowd of
 * connections cannot make a fence fail. The kernel hands those out only when no other is free.
 */
#pragma once

#include <stdbool.h>

bool descriptor_is_reserved(int fd);

/* Whether only the reserve is left, if that. */
bool descriptors_have_run_out(void);
