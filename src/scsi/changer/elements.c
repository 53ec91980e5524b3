#include "scsi/changer/elements.h"

struct element_run layout_run(struct layout layout, size_t index)
{
    const struct element_run runs[ELEMENT_RUNS] = {
        {ELEMENT_PICKER, PICKER_ADDRESS, 1},
        {ELEMENT_MAIL_SLOT, MAIL_SLOT_ADDRESS, 1},
        {ELEMENT_DRIVE, FIRST_DRIVE_ADDRESS, layout.drives},
        {ELEMENT_SLOT, FIRST_SLOT_ADDRESS, layout.slots},
    };

    return runs[index];
}

enum element_type layout_type(struct layout layout, unsigned address)
{
    for (size_t i = 0; i < ELEMENT_RUNS; i++) {
        struct element_run run = layout_run(layout, i);

        if (address >= run.first && address - run.first < run.count)
            return run.type;
    }
    return ELEMENT_NONE;
}
