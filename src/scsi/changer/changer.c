/* Opening and closing a changer. */
#include <stdlib.h>
#include <string.h>

#include "scsi/changer/mechanism.h"

bool changer_declare_elements(const struct changer *changer, struct picket_policy *policy)
{
    for (size_t i = 0; i < ELEMENT_RUNS; i++) {
        struct element_run run = layout_run(changer->layout, i);

        if (picket_policy_add_elements(policy, run.first, run.count) != PICKET_OK)
            return false;
    }
    return true;
}

void changer_free(struct changer *changer)
{
    if (!changer)
        return;
    for (size_t i = 0; i < changer->layout.drives; i++)
        unit_release(changer->drives[i]);
    free(changer->inventory);
    free(changer->folder);
    free(changer);
}

static bool out_of_memory(const struct changer_parts *parts, struct error *error)
{
    return fail(error, "cannot open the changer of %s: out of memory", parts->folder);
}

static bool take_stock(struct changer *changer, struct ledger *ledger, struct error *error)
{
    struct stocktaking stocktaking = {
        changer->folder, changer->drives[0]->condition.settings.block_size, changer->layout};
    struct inventory *known = inventory_load(ledger, error);
    bool taken;

    changer->inventory = known ? folder_take_stock(&stocktaking, known, error) : NULL;
    taken = changer->inventory && (inventory_equal(changer->inventory, known) ||
                                   inventory_save(changer->inventory, ledger, error));
    free(known);
    if (taken)
        changer->layout.slots = changer->inventory->slots;
    return taken;
}

static bool fill_drives(const struct changer *changer, struct error *error)
{
    for (unsigned i = 0; i < changer->layout.drives; i++) {
        const struct cartridge *cartridge =
            inventory_find(changer->inventory, FIRST_DRIVE_ADDRESS + i);
        struct store *store;

        if (!cartridge)
            continue;
        store = folder_open_cartridge(changer->folder, cartridge,
                                      drive_store_options(changer->drives[i]), error);
        if (!store)
            return false;
        drive_preload(changer->drives[i], store);
    }
    return true;
}

static bool assemble(struct changer *changer, const struct changer_parts *parts,
                     struct error *error)
{
    changer->layout = parts->layout;
    for (size_t i = 0; i < parts->layout.drives; i++) {
        changer->drives[i] = parts->drives[i];
        unit_hold(changer->drives[i]);
    }
    changer->folder = strdup(parts->folder);
    if (!changer->folder || !parts->unit.policy)
        return out_of_memory(parts, error);
    return take_stock(changer, parts->unit.ledger, error) && fill_drives(changer, error) &&
           (changer_declare_elements(changer, parts->unit.policy) || out_of_memory(parts, error));
}

struct unit *changer_open(const struct changer_parts *parts, struct error *error)
{
    struct changer *changer = calloc(1, sizeof *changer);
    struct unit *unit = NULL;

    if (changer ? assemble(changer, parts, error) : out_of_memory(parts, error)) {
        unit = unit_open(&parts->unit, error);
    } else {
        picket_policy_free(parts->unit.policy);
        ledger_close(parts->unit.ledger);
    }
    if (unit)
        unit->changer = changer;
    else
        changer_free(changer);
    return unit;
}
