/*
 * An ordered map from nexus to a value, in three flat arrays, so that a copy is three memcpy calls.
 * The layout depends only on the contents, so that comparing two tables is as cheap.
 */
#ifndef RESERVE_TABLE_H
#define RESERVE_TABLE_H

#include "nexus.h"

#define NO_ROW UINT32_MAX

struct row {
    uint64_t value;
    uint32_t offset; /* Of the nexus in `names`. */
    uint32_t hash;
    uint16_t size; /* Of the nexus. */
    uint16_t flags;
    uint32_t doomed; /* The next sweep removes the row. */
};

struct table {
    struct row *rows;
    uint8_t *names;
    uint32_t *slots; /* Open addressing: a row's number, or NO_ROW. */
    uint32_t count, capacity;
    uint32_t names_length, names_capacity;
    uint32_t slot_count; /* 0 or a power of two. */
    uint32_t name_only_count;
    bool ignores_ports; /* May change only while the table is empty. */
};

/* On failure `to` must still be freed. */
bool rsv_table_copy(struct table *to, const struct table *from);
void rsv_table_free(struct table *table);
bool rsv_table_equal(const struct table *a, const struct table *b);

/* Each gives a row's number, or NO_ROW. */
uint32_t rsv_table_find(const struct table *table, const struct picket_nexus *nexus);
uint32_t rsv_table_find_name(const struct table *table, const struct picket_nexus *nexus);
uint32_t rsv_table_find_covering(const struct table *table, const struct picket_nexus *nexus);

/* `nexus` must be absent, and not point into the table. Returns false when out of memory. */
bool rsv_table_add(struct table *table, const struct picket_nexus *nexus, uint64_t value,
                   uint16_t flags);

/* Removes the doomed rows. Until then every row keeps its number. */
void rsv_table_sweep(struct table *table);

static inline const struct picket_nexus *row_nexus(const struct table *table, uint32_t row)
{
    return (const void *)(table->names + table->rows[row].offset);
}

#endif
