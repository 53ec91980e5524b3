/* Arrays indexed by file descriptor. */
#pragma once

#include <stdlib.h>
#include <string.h>

/* Returns `table`, grown with zeros if need be to have an entry for `fd`; NULL leaves it as it was.
 */
static inline void *fd_table_reach(void *table, size_t *count, size_t entry_size, int fd)
{
    size_t wanted = 2 * (size_t)fd + 2;
    char *grown;

    if ((size_t)fd < *count)
        return table;
    grown = realloc(table, wanted * entry_size);
    if (!grown)
        return NULL;
    memset(grown + *count * entry_size, 0, (wanted - *count) * entry_size);
    *count = wanted;
    return grown;
}
