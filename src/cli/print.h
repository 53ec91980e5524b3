/* Text for a terminal. Control characters, which a host may put in a name, are shown as '?'. */
#pragma once

#include <jansson.h>

#include "base/log.h"

/* Adds the newline. */
void print_line(const char *format, ...) PRINTF_LIKE(1);

/* The same without one. */
void print_part(const char *format, ...) PRINTF_LIKE(1);

/* Whether all that was ever printed has been written. Logs it if not. */
bool print_flush(void);

/* Columns that line up. Starts as zeros. */
struct table {
    json_t *rows;
};

/* Starts a row with these cells; a NULL ends them. */
void table_row(struct table *table, ...) __attribute__((sentinel));
/* Adds a cell to the last row. */
void table_cell(struct table *table, const char *format, ...) PRINTF_LIKE(2);
/* Prints the table and empties it. */
void table_print(struct table *table, int indent);
