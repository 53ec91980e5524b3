/* CRC32C, the checksum of iSCSI digests and of state records. */
#pragma once

#include <isa-l/crc.h>
#include <stddef.h>
#include <stdint.h>

/* Extends `crc`, which is 0 at the start, over less than 2 GiB of data. */
static inline uint32_t crc32c(uint32_t crc, const void *data, size_t length)
{
    return length ? ~crc32_iscsi((unsigned char *)data, (int)length, ~crc) : crc;
}
