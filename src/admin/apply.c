#include "admin/apply.h"

#include <stdlib.h>

#include "admin/difference.h"
#include "admin/json.h"
#include "admin/prepare.h"
#include "admin/served_unit.h"

struct apply {
    struct server *server;
    void (*done)(struct server *server, const struct apply_result *result);
    struct config *config;
    struct apply_result result;
    struct job job;
    unsigned reconfiguring;
    bool undoing;
    bool closing;
};

static unsigned count_units(const struct config *config)
{
    unsigned count = 0;

    list_each (target, &config->targets, struct target_config, link)
        count += (unsigned)target->unit_count;
    return count;
}

static void finish_if_closed(struct apply *apply)
{
    struct server *server = apply->server;

    if (!apply->closing || server->open_units > count_units(server->config))
        return;
    server->apply = NULL;
    apply->done(server, &apply->result);
    json_decref(apply->result.changes);
    free(apply);
}

void apply_unit_closed(struct apply *apply, bool flushed)
{
    if (!flushed)
        apply->result.lost_writes = true;
    finish_if_closed(apply);
}

/* By now `apply->config` is the one that is out of use, be it the old or the new. */
static void close_unused(void *context)
{
    struct apply *apply = context;

    retire(apply->config);
    apply->config = NULL;
    apply->closing = true;
    finish_if_closed(apply);
}

static void refuse(struct apply *apply, const char *cause)
{
    apply->result.applied = false;
    error_set(&apply->result.error, "%s", cause);
}

/* ---- Commit ---- */

static void close_new_listeners(const struct config *config)
{
    list_each (port, &config->ports, struct port_config, link) {
        if (port->listener && !port->inherited)
            iscsi_listener_close(port->listener);
    }
}

static bool open_new_listeners(struct iscsi_service *service, const struct config *config)
{
    list_each (port, &config->ports, struct port_config, link) {
        if (port->inherited)
            continue;
        port->listener = iscsi_listen(service, port->fd, &port->bound, port->tag);
        port->fd = -1;
        if (!port->listener) {
            close_new_listeners(config);
            return false;
        }
    }
    return true;
}

static void commit(struct apply *apply)
{
    struct server *server = apply->server;
    struct config *before = server->config, *after = apply->config;
    struct iscsi_limits limits = server_limits(after);

    list_each (port, &before->ports, struct port_config, link) {
        if (!difference_same_port(after, port))
            iscsi_listener_close(port->listener);
    }
    list_each (port, &after->ports, struct port_config, link) {
        const char *advertised = settings_text(&port->settings, SET_ADVERTISE);

        iscsi_listener_advertise(port->listener, advertised ? advertised : "");
    }
    server->config = after;
    apply->config = before;
    iscsi_service_set_limits(server->service, &limits);
    iscsi_service_review(server->service, close_unused, apply);
}

/* ---- Reconfigure ---- */

static void reconfigure_units(struct apply *apply);

static void reconfiguration_over(struct apply *apply)
{
    if (--apply->reconfiguring > 0)
        return;
    if (apply->result.applied && !open_new_listeners(apply->server->service, apply->config))
        refuse(apply, "cannot listen: out of memory");
    if (apply->result.applied) {
        commit(apply);
    } else if (apply->undoing) {
        close_unused(apply);
    } else {
        apply->undoing = true;
        reconfigure_units(apply);
    }
}

static void reconfigured(struct change *change)
{
    struct served_unit *served = container_of(change, struct served_unit, reconfiguration.change);
    struct apply *apply = served->apply;

    picket_policy_free(served->reconfiguration.policy);
    free(change->reply);
    if (change->status != STATUS_GOOD) {
        struct error cause;

        error_set(&cause, "cannot save the state in %s; make room there, and reload again",
                  served->unit->ledger->place);
        refuse(apply, cause.text);
    }
    reconfiguration_over(apply);
}

static void reconfigure(struct apply *apply, const struct config *config,
                        const struct unit_config *unit)
{
    struct served_unit *served = unit->served;

    served->apply = apply;
    served->reconfiguration = (struct reconfiguration){
        .change = {.kind = &change_reconfigure, .unit = served->unit, .done = reconfigured},
        .settings = served_unit_settings(config, unit),
        .policy = served_unit_policy(config, unit),
        .size = unit->served_size,
    };
    if (!served->reconfiguration.policy) {
        refuse(apply, "cannot reconfigure a disk: out of memory");
        return;
    }
    apply->reconfiguring++;
    change_submit(&served->reconfiguration.change);
}

static bool has_outgrown_opening(const struct unit_config *unit)
{
    return unit->served->store && unit->served_size > unit->served->store->size;
}

static void reconfigure_units(struct apply *apply)
{
    const struct config *before = apply->server->config, *after = apply->config;

    apply->reconfiguring = 1;
    list_each (unit, &after->units, struct unit_config, link) {
        const struct unit_config *was = config_find_unit(before, unit->target->name, unit->lun);

        if (was ? !difference_concerns(before, was, after, unit) : !has_outgrown_opening(unit))
            continue;
        if (!apply->undoing)
            reconfigure(apply, after, unit);
        else if (was)
            reconfigure(apply, before, was);
    }
    reconfiguration_over(apply);
}

/* ---- Prepare ---- */

static void run_preparation(struct job *job)
{
    struct apply *apply = container_of(job, struct apply, job);
    struct server *server = apply->server;
    struct apply_result *result = &apply->result;

    if (!apply->config)
        apply->config = server->owner->load(server->owner, &result->error);
    result->applied = apply->config && prepare(server, apply->config, &result->error);
    if (result->applied && server->started)
        result->changes = difference_describe(server->config, apply->config);
}

static void prepared(struct job *job)
{
    struct apply *apply = container_of(job, struct apply, job);

    if (apply->result.applied)
        reconfigure_units(apply);
    else
        close_unused(apply);
}

bool apply_start(struct server *server, struct config *config,
                 void (*done)(struct server *server, const struct apply_result *result))
{
    struct apply *apply = malloc(sizeof *apply);

    if (!apply) {
        config_free(config);
        return false;
    }
    *apply = (struct apply){
        .server = server,
        .done = done,
        .config = config,
        .job = {.run = run_preparation, .done = prepared},
    };
    server->apply = apply;
    loop_start_job(server_loop(server), LANE_STATE, &apply->job);
    return true;
}
