/* The serving process: its signals, its limits and the child of --run. */
#pragma once

#include <sys/types.h>

#include "base/log.h"

/* Call before any thread starts. Returns a signalfd for TERM, INT, HUP and CHLD, or -1. */
int process_prepare(struct error *error);
/* The next signal that has arrived, or 0. */
int process_next_signal(int fd);

/* Runs a shell command with `url` in $url, and with signals as a shell expects them. */
bool process_spawn(const char *command, const char *url, pid_t *child, struct error *error);
/* Whether the child has ended, and if so its status as a shell would give it. */
bool process_reap(pid_t child, int *status);

enum { EXIT_BY_SIGNAL = 128 };
