/*
 * While a loop is short of buffers, it does not wait out the timeouts of hosts that have stalled:
 * it drops them, and so frees what they hold.
 */
#pragma once

#include "base/loop.h"

struct connection;

/* The connections of one loop, which alone touches this. */
struct roster {
    struct list connections;
    struct timer sweep;
};

/* A connection's part. */
struct stall_record {
    struct roster *roster;
    struct list link;
    uint64_t moved_before; /* Bytes sent and received, as of the last sweep. */
    unsigned strikes;
};

void roster_init(struct roster *roster);
void roster_join(struct roster *roster, struct connection *connection);
void roster_leave(struct connection *connection);

/* Call whenever the connection may have taken buffers, or caught up. */
void stalls_review(struct connection *connection);
