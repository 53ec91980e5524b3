/* Big-endian fields, as SCSI and iSCSI lay them out. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

static inline uint16_t get16(const uint8_t *field)
{
    return (uint16_t)(field[0] << 8 | field[1]);
}

static inline uint32_t get24(const uint8_t *field)
{
    return (uint32_t)field[0] << 16 | get16(field + 1);
}

static inline uint32_t get32(const uint8_t *field)
{
    return (uint32_t)get16(field) << 16 | get16(field + 2);
}

static inline uint64_t get64(const uint8_t *field)
{
    return (uint64_t)get32(field) << 32 | get32(field + 4);
}

/* Each keeps as many low bits of `value` as its field has. */
static inline void put16(uint8_t *field, uint64_t value)
{
    field[0] = (uint8_t)(value >> 8);
    field[1] = (uint8_t)value;
}

static inline void put24(uint8_t *field, uint64_t value)
{
    field[0] = (uint8_t)(value >> 16);
    put16(field + 1, value);
}

static inline void put32(uint8_t *field, uint64_t value)
{
    put16(field, value >> 16);
    put16(field + 2, value);
}

static inline void put64(uint8_t *field, uint64_t value)
{
    put32(field, value >> 32);
    put32(field + 4, value);
}

static inline size_t round_up4(size_t length)
{
    return (length + 3) & ~(size_t)3;
}
