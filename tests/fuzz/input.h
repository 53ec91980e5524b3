/* A fuzzer's input, read from the front. Past its end there are zeros. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define require(condition)                                                                         \
    ((condition) ? (void)0                                                                         \
                 : ((void)fprintf(stderr, "%s:%d: not so: %s\n", __FILE__, __LINE__, #condition),  \
                    abort()))

struct span {
    const uint8_t *bytes;
    size_t length;
};

/* Up to `length` bytes. */
static inline struct span take_bytes(struct span *input, size_t length)
{
    struct span part = {input->bytes, MIN(length, input->length)};

    input->bytes += part.length;
    input->length -= part.length;
    return part;
}

static inline uint32_t take_number(struct span *input, size_t size)
{
    uint32_t number = 0;

    while (size--)
        number = number << 8 | (input->length ? take_bytes(input, 1).bytes[0] : 0);
    return number;
}

/* A length in two bytes, and then that many. */
static inline struct span take_counted(struct span *input)
{
    return take_bytes(input, take_number(input, 2));
}
