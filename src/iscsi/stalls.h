/*
 * While a loop is short of buffers, it does not wait out the timeouts of hosts that have stalled:
 * it drops them, and so frees what they hold.
 */
#pragma once

#include "base/loop.h"

struct connection;

/* The connections of one loop, which alone touches this. */
struct stall_watch {
    struct list connections;
    struct timer sweep;
};

/* A connection's part. */
struct stall_record {
    struct stall_watch *watch;
    struct list link;
    uint64_t moved_before; /* Bytes sent and received, as of the last sweep. */
    unsigned strikes;
};

void stall_watch_init(struct stall_watch *watch);
void stall_watch_join(struct stall_watch *watch, struct connection *connection);
void stall_watch_leave(struct connection *connection);

/* Call whenever the connection may have taken buffers, or caught up. */
void stalls_review(struct connection *connection);
