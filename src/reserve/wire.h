/* Big-endian fields, and a writer that counts what does not fit. */
#ifndef RESERVE_WIRE_H
#define RESERVE_WIRE_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

static inline uint64_t load_be(const uint8_t *bytes, size_t width)
{
    uint64_t value = 0;
    for (size_t i = 0; i < width; i++)
        value = value << 8 | bytes[i];
    return value;
}

static inline void store_be(uint8_t *bytes, size_t width, uint64_t value)
{
    for (size_t i = 0; i < width; i++)
        bytes[i] = (uint8_t)(value >> 8 * (width - 1 - i));
}

struct writer {
    uint8_t *bytes;
    size_t capacity;
    size_t length; /* Of everything put, so it may exceed the capacity. */
};

static inline void put_bytes(struct writer *writer, const uint8_t *bytes, size_t count)
{
    if (writer->length < writer->capacity) {
        size_t room = writer->capacity - writer->length;
        memcpy(writer->bytes + writer->length, bytes, count < room ? count : room);
    }
    writer->length += count;
}

static inline void put_be(struct writer *writer, size_t width, uint64_t value)
{
    uint8_t bytes[sizeof value];
    store_be(bytes, width, value);
    put_bytes(writer, bytes, width);
}

#endif
