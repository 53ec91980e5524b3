/* The administrator's orders, which take the path of any other change, barrier included. */
#pragma once

#include "admin/server.h"

/* An order to one unit. */
struct order {
    struct change change;
    const char *name; /* Of its subcommand. */
    uid_t uid;
    bool (*applies)(const struct picket_state *state);
    struct campaign *campaign;
    json_t *report;
};

/* NULL if the change is no order. */
const struct order *order_of(const struct change *change);

/*
 * Each takes a selection, and answers with "disks": those that changed or failed, each with its
 * "effects", "warnings" and "error".
 */
void order_handle_evict(struct server *server, struct request *request);   /* "initiator", "isid" */
void order_handle_release(struct server *server, struct request *request); /* "force" */
void order_handle_clear(struct server *server, struct request *request);   /* "damaged", "all" */
