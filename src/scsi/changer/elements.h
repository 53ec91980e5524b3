/* The elements of a changer, and their addresses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MAX_DRIVES = 64, MAX_SLOTS = 4096 };

enum element_type { ELEMENT_NONE, ELEMENT_PICKER, ELEMENT_SLOT, ELEMENT_MAIL_SLOT, ELEMENT_DRIVE };

/* Saved inventories and reservations use these numbers. */
enum {
    NO_ELEMENT = 0,
    PICKER_ADDRESS = 1,
    MAIL_SLOT_ADDRESS = 16,
    FIRST_DRIVE_ADDRESS = 256,
    FIRST_SLOT_ADDRESS = 1024,
};

struct layout {
    uint16_t drives, slots;
};

/* All elements of one type. */
struct element_run {
    enum element_type type;
    uint16_t first, count;
};

enum { ELEMENT_RUNS = 4 };

/* The runs, by rising address. */
struct element_run layout_run(struct layout layout, size_t index);

enum element_type layout_type(struct layout layout, unsigned address);

/* The picker never keeps a cartridge, so that no crash can leave one there. */
static inline bool element_can_store(enum element_type type)
{
    return type != ELEMENT_NONE && type != ELEMENT_PICKER;
}
