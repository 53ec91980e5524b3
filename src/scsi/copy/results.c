#include "scsi/copy/results.h"

#include <stdlib.h>

#include "scsi/copy/copy.h"

enum { LIST_ID_AT = 2, ALLOCATION_LENGTH_AT = 10 };

struct copy_results *copy_results_of(struct nexus *nexus)
{
    if (!nexus->copies)
        nexus->copies = calloc(1, sizeof *nexus->copies);
    return nexus->copies;
}

void copy_results_reset(struct copy_results *results)
{
    for (size_t id = 0; results && id < COUNT_OF(results->by_id); id++)
        if (results->by_id[id].stage == COPY_ENDED)
            results->by_id[id].stage = COPY_UNKNOWN;
}

/* NULL if there is none. */
static struct copy_result *asked_result(const struct scsi_task *task)
{
    struct copy_results *results = task->nexus->copies;
    struct copy_result *result = results ? &results->by_id[task->cdb[LIST_ID_AT]] : NULL;

    return result && result->stage != COPY_UNKNOWN ? result : NULL;
}

void copy_report_status(struct scsi_task *task)
{
    enum { IN_PROGRESS, COMPLETED, COMPLETED_WITH_ERRORS };
    enum { IN_BYTES, IN_KIBIBYTES };
    struct copy_result *result = asked_result(task);
    size_t allocation_length = get32(task->cdb + ALLOCATION_LENGTH_AT);
    uint8_t data[12] = {0};

    if (!result || result->status_read) {
        task_fail(task, sense_bad_cdb(LIST_ID_AT, WHOLE_BYTE));
        return;
    }
    put32(data, sizeof data - 4);
    data[4] = result->stage == COPY_RUNNING   ? IN_PROGRESS
              : result->status == STATUS_GOOD ? COMPLETED
                                              : COMPLETED_WITH_ERRORS;
    put16(data + 5, result->segments);
    data[7] = result->bytes > UINT32_MAX ? IN_KIBIBYTES : IN_BYTES;
    put32(data + 8, data[7] == IN_BYTES ? result->bytes : result->bytes / KIB);
    result->status_read = result->stage == COPY_ENDED && allocation_length >= sizeof data;
    task_reply(task, data, sizeof data, allocation_length);
}

/* A copy that has not failed has no details, which is no error. */
void copy_report_failure(struct scsi_task *task)
{
    enum { STATUS_AT = 56, SENSE_LENGTH_AT = 58, SENSE_AT = 60 };
    struct copy_result *result = asked_result(task);
    size_t allocation_length = get32(task->cdb + ALLOCATION_LENGTH_AT), length = 4;
    uint8_t data[SENSE_AT + SENSE_MAX_LENGTH] = {0};

    if (!result) {
        task_fail(task, sense_bad_cdb(LIST_ID_AT, WHOLE_BYTE));
        return;
    }
    if (result->stage == COPY_ENDED && result->status != STATUS_GOOD && !result->failure_read) {
        length = SENSE_AT;
        if (result->status == STATUS_CHECK_CONDITION)
            length += sense_encode(&result->sense, task_mode(task, MODE_DESCRIPTOR_SENSE),
                                   data + SENSE_AT);
        put32(data, length - 4);
        data[STATUS_AT] = (uint8_t)result->status;
        put16(data + SENSE_LENGTH_AT, length - SENSE_AT);
        result->failure_read = allocation_length == 0 || allocation_length >= length;
    }
    task_reply(task, data, length, allocation_length);
}
