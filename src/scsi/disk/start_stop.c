/* START STOP UNIT. */
#include "scsi/attention.h"
#include "scsi/disk/disk.h"
#include "scsi/medium.h"
#include "scsi/nexus.h"

enum { START = 0x01, LOAD_OR_EJECT = 0x02, NO_FLUSH = 0x04, POWER_CONDITION = 0xf0 };

/* Anyone may start a disk; all else that the command does takes the right to write. */
static bool only_starts(const uint8_t *cdb)
{
    return (cdb[4] & (POWER_CONDITION | LOAD_OR_EJECT | START)) == START;
}

static bool decide_load(struct change *change, struct decision *decision, bool load)
{
    struct condition *condition = &decision->condition;

    if (atomic_load(&change->unit->preventers) > 0 && load == condition->ejected)
        return change_refuse(change, sense_of(SENSE_REMOVAL_PREVENTED));
    if (load && !condition->store)
        return change_refuse(change, sense_of(SENSE_MEDIUM_NOT_PRESENT));
    if (load && condition->ejected) {
        condition->loads++;
        decision->attentions = ATTENTION_MEDIUM_CHANGED;
    }
    condition->ejected = !load;
    condition->stopped = false;
    decision->new_condition = true;
    return true;
}

static bool decide_start_stop(struct change *change, struct decision *decision)
{
    struct condition *condition = &decision->condition;
    bool start = change->cdb[4] & START;
    enum picket_reason reason =
        change_check(change, only_starts(change->cdb) ? PICKET_ACCESS_STATUS : PICKET_ACCESS_WRITE);

    if (reason)
        return change_deny(change, reason);
    if (change->cdb[4] & LOAD_OR_EJECT)
        return decide_load(change, decision, start);
    decision->new_condition = condition->stopped == start;
    condition->stopped = !start;
    return true;
}

const struct change_kind change_start_stop = {.name = "start stop", .decide = decide_start_stop};

static void submit(struct scsi_task *task)
{
    medium_leave(task);
    /* A file draws the same power in every condition. */
    if (task->cdb[4] & POWER_CONDITION)
        task_succeed(task);
    else
        task_submit_change(task, &change_start_stop);
}

static void flush_then_submit(struct scsi_task *task)
{
    medium_request(task, (struct store_request){.operation = STORE_FLUSH}, submit);
}

void disk_start_stop(struct scsi_task *task)
{
    const struct condition *condition = task_condition(task);
    enum picket_reason reason = task->nexus->refusals[PICKET_ACCESS_WRITE];
    bool moves_medium = (task->cdb[4] & (POWER_CONDITION | LOAD_OR_EJECT)) == LOAD_OR_EJECT;

    if (reason && !only_starts(task->cdb))
        task_deny(task, reason);
    else if (moves_medium && !condition->settings.removable)
        task_fail(task, sense_bad_cdb(4, 1));
    else if (task->nexus->read_only && !only_starts(task->cdb))
        task_fail(task, sense_of(SENSE_WRITE_PROTECTED));
    else if ((task->cdb[4] & (START | NO_FLUSH)) || !condition_has_medium(condition) ||
             condition->store->read_only)
        submit(task);
    else
        medium_enter(task, flush_then_submit);
}
