/*
 * Start and reload, which are both: apply the difference between two configurations.
 *
 *   prepare      off the loop: read, check, bind, open and grow;
 *   reconfigure  the units that stay, which must save state and so may fail and be put back;
 *   commit       the new configuration and its listeners;
 *   review       every session against it;
 *   close        the units that it lacks.
 */
#pragma once

#include "admin/server.h"

/*
 * Takes over `config`, or has the server's source load one if that is NULL. `done` runs later, and
 * is given the result. One at a time. False when out of memory.
 */
bool apply_start(struct server *server, struct config *config,
                 void (*done)(struct server *server, const struct apply_result *result));

/* The server calls this whenever one of its units has closed. */
void apply_unit_closed(struct apply *apply, bool flushed);
