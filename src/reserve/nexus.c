/* TransportIDs: parsing them into one canonical form, and showing them as text. */
#include "nexus.h"

#include "wire.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define ISID_SEPARATOR ",i,0x"

enum {
    ID_MIN_LENGTH = 24,
    ID_ALIGNMENT = 4,
    ISCSI_NAME_MAX = 223,
    ISID_LENGTH = 6,
    ISID_DIGITS = 2 * ISID_LENGTH,
    SEPARATOR_LENGTH = sizeof ISID_SEPARATOR - 1,
    SUFFIX_LENGTH = SEPARATOR_LENGTH + ISID_DIGITS,
    ASCII_DELETE = 0x7f,
};

/* The TransportIDs of fixed length, and where each keeps its address. */
static const struct layout {
    uint8_t protocol, offset, width;
    char prefix[5];
} layouts[] = {
    {ID_FIBRE_CHANNEL, 8, 8, "fc:"},
    {ID_PARALLEL, 2, 2, "spi:"},
    {ID_SAS, 4, 8, "sas:"},
};

static const struct layout *layout_of(uint8_t protocol)
{
    for (size_t i = 0; i < sizeof layouts / sizeof *layouts; i++)
        if (layouts[i].protocol == protocol)
            return &layouts[i];
    return NULL;
}

/* FNV-1a, folded so that the low bits depend on every byte. */
static uint32_t hash(const uint8_t *bytes, size_t length)
{
    uint64_t value = 0xcbf29ce484222325U;
    for (size_t i = 0; i < length; i++)
        value = (value ^ bytes[i]) * 0x100000001b3U;
    return (uint32_t)((value ^ value >> 32) * 0x9e3779b97f4a7c15U >> 32);
}

/* Not tolower(), whose answer depends on the embedder's locale. */
static uint8_t lower(uint8_t letter)
{
    return letter >= 'A' && letter <= 'Z' ? (uint8_t)(letter - 'A' + 'a') : letter;
}

static bool is_valid_name(const uint8_t *name, size_t length)
{
    for (size_t i = 0; i < length; i++)
        if (name[i] <= ' ' || name[i] == ASCII_DELETE || name[i] == ',')
            return false;
    return length > 0;
}

static bool is_valid_suffix(const uint8_t *suffix)
{
    return memcmp(suffix, ISID_SEPARATOR, SEPARATOR_LENGTH) == 0 &&
           strspn((const char *)suffix + SEPARATOR_LENGTH, "0123456789abcdef") == ISID_DIGITS;
}

static bool set_iscsi(struct picket_nexus *nexus, uint8_t format, const uint8_t *text,
                      size_t length)
{
    size_t suffix_length = format == ID_ISCSI_PORT ? SUFFIX_LENGTH : 0;
    if (length < suffix_length || length - suffix_length > ISCSI_NAME_MAX)
        return false;

    uint8_t *name = nexus->id + ID_HEADER_LENGTH;
    for (size_t i = 0; i < length; i++)
        name[i] = lower(text[i]);
    size_t padded = ID_HEADER_LENGTH + (length / ID_ALIGNMENT + 1) * ID_ALIGNMENT;
    nexus->id_length = (uint8_t)(padded < ID_MIN_LENGTH ? ID_MIN_LENGTH : padded);
    nexus->name_length = (uint8_t)(length - suffix_length);
    nexus->id[0] = format;
    store_be(nexus->id + 2, 2, nexus->id_length - ID_HEADER_LENGTH);
    nexus->id_hash = hash(name, length);
    nexus->name_hash = hash(name, nexus->name_length);
    return is_valid_name(name, nexus->name_length) &&
           (!suffix_length || is_valid_suffix(name + nexus->name_length));
}

static size_t parse_iscsi(struct picket_nexus *nexus, const uint8_t *bytes, size_t length)
{
    size_t padded = load_be(bytes + 2, 2);
    if (padded % ID_ALIGNMENT || padded > length - ID_HEADER_LENGTH)
        return 0;
    const uint8_t *text = bytes + ID_HEADER_LENGTH;
    const uint8_t *end = memchr(text, 0, padded);
    if (!end)
        return 0;
    for (const uint8_t *padding = end; padding < text + padded; padding++)
        if (*padding)
            return 0;
    return set_iscsi(nexus, bytes[0], text, (size_t)(end - text)) ? ID_HEADER_LENGTH + padded : 0;
}

static size_t parse_fixed(struct picket_nexus *nexus, const uint8_t *bytes, size_t length)
{
    const struct layout *layout = layout_of(bytes[0]);
    if (!layout || length < ID_MIN_LENGTH)
        return 0;
    nexus->id[0] = layout->protocol;
    memcpy(nexus->id + layout->offset, bytes + layout->offset, layout->width);
    nexus->id_length = ID_MIN_LENGTH;
    nexus->id_hash = nexus->name_hash = hash(nexus->id, ID_MIN_LENGTH);
    return ID_MIN_LENGTH;
}

size_t rsv_nexus_parse(struct picket_nexus *nexus, const uint8_t *bytes, size_t length,
                       uint16_t target_port)
{
    *nexus = (struct picket_nexus){.target_port = target_port};
    if (length < ID_HEADER_LENGTH || !target_port)
        return 0;
    if (bytes[0] == ID_ISCSI_NAME || bytes[0] == ID_ISCSI_PORT)
        return parse_iscsi(nexus, bytes, length);
    return parse_fixed(nexus, bytes, length);
}

void rsv_nexus_assign(struct picket_nexus *to, const struct picket_nexus *from)
{
    memset(to, 0, sizeof *to);
    memcpy(to, from, nexus_size(from));
}

struct picket_nexus *picket_nexus_copy(const struct picket_nexus *nexus)
{
    struct picket_nexus *copy = malloc(sizeof *copy);
    if (copy)
        rsv_nexus_assign(copy, nexus);
    return copy;
}

enum picket_error picket_nexus_new(const uint8_t *id, size_t id_length, uint16_t target_port,
                                   struct picket_nexus **nexus)
{
    struct picket_nexus parsed;
    *nexus = NULL;
    if (!id_length || rsv_nexus_parse(&parsed, id, id_length, target_port) != id_length)
        return PICKET_INVALID;
    *nexus = picket_nexus_copy(&parsed);
    return *nexus ? PICKET_OK : PICKET_NO_MEMORY;
}

enum picket_error picket_nexus_new_iscsi(const char *name, const uint8_t isid[6],
                                         uint16_t target_port, struct picket_nexus **nexus)
{
    char text[PICKET_NAME_SIZE];
    int length = isid ? snprintf(text, sizeof text, "%s" ISID_SEPARATOR "%012" PRIx64, name,
                                 load_be(isid, ISID_LENGTH))
                      : snprintf(text, sizeof text, "%s", name);
    struct picket_nexus made = {.target_port = target_port};
    *nexus = NULL;
    if (!target_port || length < 0 ||
        !set_iscsi(&made, isid ? ID_ISCSI_PORT : ID_ISCSI_NAME, (uint8_t *)text, (size_t)length))
        return PICKET_INVALID;
    *nexus = picket_nexus_copy(&made);
    return *nexus ? PICKET_OK : PICKET_NO_MEMORY;
}

void picket_nexus_free(struct picket_nexus *nexus)
{
    free(nexus);
}

bool picket_nexus_equal(const struct picket_nexus *a, const struct picket_nexus *b)
{
    return same_initiator(a, b, false);
}

uint16_t picket_nexus_target_port(const struct picket_nexus *nexus)
{
    return nexus->target_port;
}

const uint8_t *picket_nexus_transport_id(const struct picket_nexus *nexus, size_t *length)
{
    *length = nexus->id_length;
    return nexus->id;
}

void picket_nexus_name(const struct picket_nexus *nexus, char name[PICKET_NAME_SIZE])
{
    const struct layout *layout = layout_of(nexus->id[0]);
    if (layout)
        (void)snprintf(name, PICKET_NAME_SIZE, "%s0x%0*" PRIx64, layout->prefix, 2 * layout->width,
                       load_be(nexus->id + layout->offset, layout->width));
    else
        (void)snprintf(name, PICKET_NAME_SIZE, "%s", (const char *)nexus->id + ID_HEADER_LENGTH);
}
