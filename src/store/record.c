#include "store/record.h"

#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/crc32c.h"

static const uint8_t MAGIC[] = {'P', 'I', 'C', 'K', 'E', 'T'};
enum { VERSION_AT = 6, LENGTH_AT = 8 };

uint8_t *record_seal(uint16_t version, const void *payload, size_t length)
{
    uint8_t *record = malloc(length + RECORD_OVERHEAD);

    if (!record)
        return NULL;
    memcpy(record, MAGIC, sizeof MAGIC);
    put16(record + VERSION_AT, version);
    put32(record + LENGTH_AT, length);
    memcpy(record + RECORD_HEADER_SIZE, payload, length);
    put32(record + RECORD_HEADER_SIZE + length, crc32c(0, record, RECORD_HEADER_SIZE + length));
    return record;
}

size_t record_measure(const uint8_t *bytes, size_t room)
{
    if (room < RECORD_OVERHEAD || memcmp(bytes, MAGIC, sizeof MAGIC) != 0 ||
        get32(bytes + LENGTH_AT) > room - RECORD_OVERHEAD)
        return 0;
    return (size_t)get32(bytes + LENGTH_AT) + RECORD_OVERHEAD;
}

const uint8_t *record_open(const uint8_t *record, size_t record_length, uint16_t *version,
                           size_t *length)
{
    if (record_length < RECORD_OVERHEAD || memcmp(record, MAGIC, sizeof MAGIC) != 0)
        return NULL;
    *version = get16(record + VERSION_AT);
    *length = get32(record + LENGTH_AT);
    if (*length != record_length - RECORD_OVERHEAD ||
        get32(record + RECORD_HEADER_SIZE + *length) !=
            crc32c(0, record, RECORD_HEADER_SIZE + *length))
        return NULL;
    return record + RECORD_HEADER_SIZE;
}
