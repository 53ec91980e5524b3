#include "table.h"

#include <stdlib.h>

enum {
    SPARE_ROWS = 4, /* A copy has room for the few rows that most events add. */
    SPARE_BYTES = 512,
    MIN_SLOTS = 8,
    SLOTS_PER_ROW = 3,
    MAX_ROWS = 1 << 21, /* Keeps every size within 32 bits. */
};

static void *duplicate(const void *from, size_t length, size_t capacity)
{
    void *to = malloc(capacity);
    return to ? memcpy(to, from, length) : NULL;
}

/* A table that grows by a row at each change would otherwise get fresh pages for every copy. */
static uint32_t round_up(uint32_t size)
{
    uint32_t rounded = 1;
    while (rounded < size)
        rounded *= 2;
    return rounded;
}

bool rsv_table_copy(struct table *to, const struct table *from)
{
    if (!from->count) {
        *to = (struct table){.ignores_ports = from->ignores_ports};
        return true;
    }
    size_t slots_size = from->slot_count * sizeof *from->slots;
    *to = *from;
    to->capacity = round_up(from->count + SPARE_ROWS);
    to->names_capacity = round_up(from->names_length + SPARE_BYTES);
    to->rows =
        duplicate(from->rows, from->count * sizeof *to->rows, to->capacity * sizeof *to->rows);
    to->names = duplicate(from->names, from->names_length, to->names_capacity);
    to->slots = duplicate(from->slots, slots_size, slots_size);
    return to->rows && to->names && to->slots;
}

void rsv_table_free(struct table *table)
{
    free(table->rows);
    free(table->names);
    free(table->slots);
}

bool rsv_table_equal(const struct table *a, const struct table *b)
{
    if (a->count != b->count || a->names_length != b->names_length)
        return false;
    return !a->count || (memcmp(a->rows, b->rows, a->count * sizeof *a->rows) == 0 &&
                         memcmp(a->names, b->names, a->names_length) == 0);
}

static inline uint32_t hash_with_port(const struct table *table, const struct picket_nexus *nexus,
                                      uint32_t hash)
{
    return hash + port_that_counts(nexus, table->ignores_ports) * 0x9e3779b1U;
}

static inline uint32_t probe(const struct table *table, const struct picket_nexus *nexus,
                             bool name_only)
{
    uint32_t hash = hash_with_port(table, nexus, name_only ? nexus->name_hash : nexus->id_hash);
    for (uint32_t slot = hash;; slot++) {
        uint32_t row = table->slots[slot & (table->slot_count - 1)];
        if (row == NO_ROW)
            return NO_ROW;
        if (table->rows[row].hash != hash)
            continue;
        const struct picket_nexus *found = row_nexus(table, row);
        if (is_name_only(found) == name_only && covers(found, nexus, table->ignores_ports))
            return row;
    }
}

uint32_t rsv_table_find(const struct table *table, const struct picket_nexus *nexus)
{
    return table->count ? probe(table, nexus, is_name_only(nexus)) : NO_ROW;
}

uint32_t rsv_table_find_name(const struct table *table, const struct picket_nexus *nexus)
{
    return table->name_only_count ? probe(table, nexus, true) : NO_ROW;
}

uint32_t rsv_table_find_covering(const struct table *table, const struct picket_nexus *nexus)
{
    uint32_t row = rsv_table_find(table, nexus);
    return row != NO_ROW ? row : rsv_table_find_name(table, nexus);
}

static void index_row(struct table *table, uint32_t row)
{
    uint32_t mask = table->slot_count - 1;
    uint32_t slot = table->rows[row].hash & mask;
    while (table->slots[slot] != NO_ROW)
        slot = (slot + 1) & mask;
    table->slots[slot] = row;
}

static void index_all(struct table *table)
{
    memset(table->slots, 0xff, table->slot_count * sizeof *table->slots);
    for (uint32_t row = 0; row < table->count; row++)
        index_row(table, row);
}

static bool grow_rows(struct table *table)
{
    uint32_t capacity = 2 * table->capacity + SPARE_ROWS;
    struct row *rows = realloc(table->rows, capacity * sizeof *rows);
    if (!rows)
        return false;
    table->rows = rows;
    table->capacity = capacity;
    return true;
}

static bool grow_names(struct table *table)
{
    uint32_t capacity = 2 * table->names_capacity + SPARE_BYTES;
    uint8_t *names = realloc(table->names, capacity);
    if (!names)
        return false;
    table->names = names;
    table->names_capacity = capacity;
    return true;
}

static bool grow_slots(struct table *table)
{
    uint32_t count = table->slot_count ? 2 * table->slot_count : MIN_SLOTS;
    uint32_t *slots = malloc(count * sizeof *slots);
    if (!slots)
        return false;
    free(table->slots);
    table->slots = slots;
    table->slot_count = count;
    index_all(table);
    return true;
}

/* There is always room for a whole struct, so that even the last nexus is a complete object. */
static bool make_room(struct table *table)
{
    return table->count < MAX_ROWS && (table->count < table->capacity || grow_rows(table)) &&
           (table->names_length + sizeof(struct picket_nexus) <= table->names_capacity ||
            grow_names(table)) &&
           ((table->count + 1) * SLOTS_PER_ROW <= table->slot_count || grow_slots(table));
}

bool rsv_table_add(struct table *table, const struct picket_nexus *nexus, uint64_t value,
                   uint16_t flags)
{
    if (!make_room(table))
        return false;
    uint16_t size = (uint16_t)nexus_size(nexus);
    table->rows[table->count] = (struct row){
        .value = value,
        .offset = table->names_length,
        .hash = hash_with_port(table, nexus, nexus->id_hash),
        .size = size,
        .flags = flags,
    };
    memcpy(table->names + table->names_length, nexus, size);
    table->names_length += size;
    table->name_only_count += is_name_only(nexus);
    index_row(table, table->count++);
    return true;
}

/* Moves the run of surviving rows that starts at `row` down to the table's end; returns its end. */
static uint32_t keep_run(struct table *table, uint32_t row, uint32_t old_count)
{
    uint32_t from = table->rows[row].offset;
    uint32_t to = table->names_length;
    for (; row < old_count && !table->rows[row].doomed; row++) {
        struct row kept = table->rows[row];
        kept.offset = table->names_length;
        table->names_length += kept.size;
        table->rows[table->count++] = kept;
    }
    if (from != to)
        memmove(table->names + to, table->names + from, table->names_length - to);
    return row;
}

void rsv_table_sweep(struct table *table)
{
    uint32_t old_count = table->count;
    uint32_t row = 0;
    while (row < old_count && !table->rows[row].doomed)
        row++;
    if (row == old_count)
        return;

    table->count = row;
    table->names_length = table->rows[row].offset;
    while (row < old_count) {
        if (table->rows[row].doomed)
            table->name_only_count -= is_name_only(row_nexus(table, row++));
        else
            row = keep_run(table, row, old_count);
    }
    index_all(table);
}
