/* A loop's half of the path for changes: publish and drain. */
#pragma once

#include "scsi/unit.h"

/* Applies the unit's current change, and acknowledges it once no write that it forbids can land. */
void view_apply(struct view *view, bool to_all);

/* A task has stopped using the medium. */
void view_task_drained(struct scsi_task *task);
