/* A medium changer, for the floor above. Its cartridges are files, and its drives are disks. */
#pragma once

#include "scsi/changer/elements.h"
#include "scsi/unit.h"

struct changer_parts {
    struct unit_parts unit; /* Of DEVICE_CHANGER, with no store. Taken over, also on failure. */
    const char *folder;
    /* At least one drive. With no slots, as many are made as the cartridges need. */
    struct layout layout;
    /* Removable disks with no store, in no map yet. The changer takes its own references. */
    struct unit *const *drives;
};

/*
 * Brings the inventory in line with the folder, fills the drives that were full, and blocks. The
 * caller has the one reference to the unit; the changer closes with it.
 */
struct unit *changer_open(const struct changer_parts *parts, struct error *error);

/* Every later policy of the unit needs this. False when out of memory. */
bool changer_declare_elements(const struct changer *changer, struct picket_policy *policy);

/* For the unit. Accepts NULL. */
void changer_free(struct changer *changer);
