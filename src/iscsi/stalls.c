#include "iscsi/stalls.h"

#include "iscsi/full_feature.h"

/* Several sweeps, so that one slow round of the loop's own condemns nobody. */
enum { SWEEP_MILLISECONDS = 500, MAX_STRIKES = 4 };
static const uint64_t LEAST_PROGRESS = 32 * KIB; /* Between two sweeps. */

/* What waits only for the store is not the host's fault. */
static bool waits_for_host(const struct connection *connection)
{
    if (connection->output.queued || connection->input.payload)
        return true;
    list_each (task, &connection->tasks, struct iscsi_task, link)
        if (task->awaiting || scsi_task_is_under_aca(&task->scsi))
            return true;
    return false;
}

static void judge(struct connection *connection)
{
    struct stall_record *record = &connection->stall;
    uint64_t moved = connection->input.received + connection->output.sent;

    if (!waits_for_host(connection))
        record->strikes = 0;
    else if (moved - record->moved_before >= LEAST_PROGRESS)
        record->strikes = 1;
    else
        record->strikes++;
    record->moved_before = moved;
    if (record->strikes > MAX_STRIKES) {
        connection_fail(connection, "it has stalled while memory is short");
        net_reset_on_close(connection->watch.fd);
        connection_drop(connection);
    }
}

static void sweep(struct timer *timer)
{
    struct roster *roster = container_of(timer, struct roster, sweep);
    struct loop *loop = container_of(roster->connections.next, struct connection, stall.link)->loop;
    bool is_short = buffers_are_short(loop_buffers(loop));

    list_each (connection, &roster->connections, struct connection, stall.link) {
        if (is_short)
            judge(connection);
        else
            connection->stall.strikes = 0;
    }
    if (is_short)
        timer_start(loop, timer, SWEEP_MILLISECONDS);
}

void roster_init(struct roster *roster)
{
    list_init(&roster->connections);
    timer_init(&roster->sweep, sweep);
}

void roster_join(struct roster *roster, struct connection *connection)
{
    connection->stall = (struct stall_record){.roster = roster};
    list_append(&roster->connections, &connection->stall.link);
}

void roster_leave(struct connection *connection)
{
    struct roster *roster = connection->stall.roster;

    list_remove(&connection->stall.link);
    if (list_is_empty(&roster->connections))
        timer_stop(&roster->sweep);
}

void stalls_review(struct connection *connection)
{
    struct stall_record *record = &connection->stall;

    if (record->strikes && !waits_for_host(connection))
        record->strikes = 0;
    if (buffers_are_short(loop_buffers(connection->loop)) &&
        !timer_is_pending(&record->roster->sweep))
        timer_defer(connection->loop, &record->roster->sweep);
}
