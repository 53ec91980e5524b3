/*
 * The envelope of a state record: "PICKET", a 16-bit version, the payload's 32-bit length, the
 * payload, and a CRC32C of all before it. Numbers are big-endian.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { RECORD_HEADER_SIZE = 12, RECORD_OVERHEAD = RECORD_HEADER_SIZE + 4 };

/* The caller frees the record, of `length` + RECORD_OVERHEAD bytes. NULL when out of memory. */
uint8_t *record_seal(uint16_t version, const void *payload, size_t length);

/* The length of a record that seems to begin at `bytes` and fits in `room`, or 0. */
size_t record_measure(const uint8_t *bytes, size_t room);

/* Returns the payload, within `record`, or NULL if the record is damaged. */
const uint8_t *record_open(const uint8_t *record, size_t record_length, uint16_t *version,
                           size_t *length);
