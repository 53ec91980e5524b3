#include "scsi/management.h"

#include <stdlib.h>

#include "scsi/events.h"
#include "scsi/nexus.h"
#include "scsi/task_set.h"

struct managed_change {
    struct change change;
    struct management *management;
};

static void change_done(struct change *change)
{
    struct managed_change *managed = container_of(change, struct managed_change, change);

    if (change->status != STATUS_GOOD)
        managed->management->response = MANAGE_REJECTED;
    managed->management->changes_pending--;
    session_stir(managed->management->session);
    free(managed);
}

static void submit(struct management *management, const struct lun_entry *entry,
                   const struct change_kind *kind, unsigned detail)
{
    struct managed_change *managed = malloc(sizeof *managed);

    if (!managed) {
        management->response = MANAGE_REJECTED;
        return;
    }
    managed->management = management;
    managed->change = session_change(management->session, entry->unit, kind);
    managed->change.detail = detail;
    managed->change.done = change_done;
    management->changes_pending++;
    change_submit(&managed->change);
}

static struct nexus *existing_nexus(const struct management *management,
                                    const struct lun_entry *entry)
{
    return management->session->nexuses[entry - management->session->map->entries];
}

/* A function that is about to reach all hosts ends the sender's tasks first, without status. */
static void abort_own_tasks(struct management *management, const struct lun_entry *entry)
{
    if (existing_nexus(management, entry))
        nexus_abort_tasks(existing_nexus(management, entry));
}

/* A host that may only read must not break another's legacy reservation or abort its writes. */
static void reset(struct management *management, const struct lun_entry *entry,
                  enum picket_reset scope)
{
    abort_own_tasks(management, entry);
    if (!entry->read_only)
        submit(management, entry, &change_reset, scope);
}

static void reset_all(struct management *management)
{
    const struct scsi_session *session = management->session;

    for (size_t i = 0; i < session->map->count; i++) {
        const struct lun_entry *entry = &session->map->entries[i];

        reset(management, entry, PICKET_RESET_HARD);
        if (management->function == MANAGE_TRANSPORT_RESET && !entry->read_only)
            submit(management, entry, &change_transport_reset,
                   picket_nexus_target_port(session->name));
    }
}

static void clear_aca(struct nexus *nexus)
{
    if (!nexus || !nexus->aca)
        return;
    list_each (task, &nexus->tasks, struct scsi_task, in_nexus)
        if (task->attribute == TASK_ACA)
            task_abort(task, false);
    nexus_set_aca(nexus, ACA_NONE);
}

static void clear_task_set(struct management *management, const struct lun_entry *entry)
{
    const struct view *view = &entry->unit->views[management->session->loop_index];

    abort_own_tasks(management, entry);
    if (view->condition.modes.value[MODE_TASK_SET_TYPE] == TASK_SET_SHARED && !entry->read_only)
        submit(management, entry, &change_clear_task_set, 0);
}

static void manage_unit(struct management *management, const struct lun_entry *entry)
{
    switch (management->function) {
    case MANAGE_ABORT_TASK:
        task_abort(management->task, false);
        break;
    case MANAGE_ABORT_TASK_SET:
        abort_own_tasks(management, entry);
        break;
    case MANAGE_CLEAR_ACA:
        /* The nexus may be a kept one, whose ACA comes back only when it has attached. */
        if (!session_nexus(management->session, entry))
            management->response = MANAGE_REJECTED;
        break;
    case MANAGE_CLEAR_TASK_SET:
        clear_task_set(management, entry);
        break;
    default:
        reset(management, entry, PICKET_RESET_LOGICAL_UNIT);
        break;
    }
}

void scsi_manage(struct management *management)
{
    struct scsi_session *session = management->session;
    const struct lun_entry *entry = lun_map_find(session->map, management->lun);

    management->response = MANAGE_COMPLETE;
    management->changes_pending = 0;
    list_append(&session->management, &management->link);
    session_stir(session);
    if (management->function == MANAGE_HARD_RESET || management->function == MANAGE_TRANSPORT_RESET)
        reset_all(management);
    else if (entry)
        manage_unit(management, entry);
    else
        management->response = MANAGE_NO_SUCH_LUN;
}

/* False while the nexus is still attaching. */
static bool finish_clear_aca(struct management *management)
{
    const struct lun_entry *entry = lun_map_find(management->session->map, management->lun);
    struct nexus *nexus = entry ? existing_nexus(management, entry) : NULL;

    if (nexus && nexus->phase != NEXUS_ATTACHED)
        return false;
    /* A shared ACA is for the nexus that caused it to clear. */
    if (nexus && !nexus->aca && atomic_load(&nexus->unit->shared_acas) > 0)
        management->response = MANAGE_REJECTED;
    clear_aca(nexus);
    return true;
}

void management_resume(struct scsi_session *session)
{
    while (!list_is_empty(&session->management)) {
        struct management *oldest = container_of(session->management.next, struct management, link);

        if (oldest->function == MANAGE_CLEAR_ACA && !finish_clear_aca(oldest))
            return;
        if (oldest->changes_pending || session->aborting)
            return;
        list_pop(&session->management);
        session_stir(session);
        oldest->done(oldest);
    }
}
