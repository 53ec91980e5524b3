#include "iscsi/keys.h"

#include <string.h>

#include "base/bytes.h"

enum rule { CHOOSE, BOTH_SAY_YES, EITHER_SAYS_YES, LESSER, GREATER, DECLARED, OBSOLETE };
enum { NO, YES };
enum { MIN_BYTES = 512, MAX_BYTES = 0xffffff, MAX_SECONDS = 3600, OUR_BURST_SIZE = 1048576 };

static const char *const switches[] = {"No", "Yes", NULL};
static const char *const digests[] = {"None", "CRC32C", NULL};
static const char *const reporting[] = {"RFC3720", NULL};

static const struct key_row {
    const char *name;
    enum rule rule;
    uint32_t initial, ours, least, most;
    bool irrelevant_in_discovery;
    const char *const *words;
} table[KEY_COUNT] = {
    [KEY_HEADER_DIGEST] = {"HeaderDigest", CHOOSE, .words = digests},
    [KEY_DATA_DIGEST] = {"DataDigest", CHOOSE, .words = digests},
    [KEY_MAX_CONNECTIONS] = {"MaxConnections", LESSER, 1, 1, 1, UINT16_MAX, true},
    [KEY_INITIAL_R2T] = {"InitialR2T", EITHER_SAYS_YES, YES, NO, NO, YES, true, switches},
    [KEY_IMMEDIATE_DATA] = {"ImmediateData", BOTH_SAY_YES, YES, YES, NO, YES, true, switches},
    [KEY_MAX_SEGMENT] = {"MaxRecvDataSegmentLength", DECLARED, DEFAULT_SEGMENT_SIZE, 0, MIN_BYTES,
                         MAX_BYTES},
    [KEY_MAX_BURST] = {"MaxBurstLength", LESSER, 262144, OUR_BURST_SIZE, MIN_BYTES, MAX_BYTES,
                       true},
    [KEY_FIRST_BURST] = {"FirstBurstLength", LESSER, 65536, OUR_SEGMENT_SIZE, MIN_BYTES, MAX_BYTES,
                         true},
    [KEY_TIME_TO_WAIT] = {"DefaultTime2Wait", GREATER, 2, 0, 0, MAX_SECONDS},
    [KEY_TIME_TO_RETAIN] = {"DefaultTime2Retain", LESSER, 20, 0, 0, MAX_SECONDS},
    [KEY_MAX_OUTSTANDING_R2T] = {"MaxOutstandingR2T", LESSER, 1, 1, 1, UINT16_MAX, true},
    [KEY_PDUS_IN_ORDER] = {"DataPDUInOrder", EITHER_SAYS_YES, YES, YES, NO, YES, true, switches},
    [KEY_SEQUENCES_IN_ORDER] = {"DataSequenceInOrder", EITHER_SAYS_YES, YES, YES, NO, YES, true,
                                switches},
    [KEY_RECOVERY_LEVEL] = {"ErrorRecoveryLevel", LESSER, 0, 0, 0, 2},
    [KEY_PROTOCOL_LEVEL] = {"iSCSIProtocolLevel", LESSER, 1, 1, 0, 31, true},
    [KEY_TASK_REPORTING] = {"TaskReporting", CHOOSE, .irrelevant_in_discovery = true,
                            .words = reporting},
    /* Markers are obsolete too, but RFC 7143 allows "No", and some initiators give up on "Reject".
     */
    [KEY_IF_MARKER] = {"IFMarker", BOTH_SAY_YES, NO, NO, NO, YES, false, switches},
    [KEY_OF_MARKER] = {"OFMarker", BOTH_SAY_YES, NO, NO, NO, YES, false, switches},
    [KEY_IF_MARK_INTERVAL] = {"IFMarkInt", OBSOLETE},
    [KEY_OF_MARK_INTERVAL] = {"OFMarkInt", OBSOLETE},
};

void keys_init(struct keys *keys)
{
    for (enum key key = 0; key < KEY_COUNT; key++) {
        keys->value[key] = table[key].initial;
        keys->settled[key] = false;
    }
}

const char *key_name(enum key key)
{
    return table[key].name;
}

bool keys_include(const char *pair)
{
    for (enum key key = 0; key < KEY_COUNT; key++)
        if (pair_has_key(pair, table[key].name))
            return true;
    return false;
}

static bool parse(const struct key_row *row, const char *text, uint32_t *value)
{
    int choice;

    if (!row->words)
        return row->rule != OBSOLETE && text_parse_number(text, value) && *value >= row->least &&
               *value <= row->most;
    choice = text_choose(text, row->words);
    *value = (uint32_t)choice;
    return choice >= 0 && (row->rule == CHOOSE || !strchr(text, ','));
}

static uint32_t result(const struct key_row *row, uint32_t offer)
{
    switch (row->rule) {
    case BOTH_SAY_YES:
    case LESSER:
        return MIN(offer, row->ours);
    case EITHER_SAYS_YES:
    case GREATER:
        return MAX(offer, row->ours);
    default:
        return offer;
    }
}

bool keys_declare(struct keys *keys, enum key key, const char *value)
{
    uint32_t offer;

    if (!parse(&table[key], value, &offer))
        return false;
    keys->value[key] = result(&table[key], offer);
    keys->value[KEY_FIRST_BURST] = MIN(keys->value[KEY_FIRST_BURST], keys->value[KEY_MAX_BURST]);
    return true;
}

static void negotiate(struct keys *keys, enum key key, const char *offer, bool discovery,
                      struct text *answer)
{
    const struct key_row *row = &table[key];

    if (discovery && row->irrelevant_in_discovery)
        text_add(answer, row->name, "Irrelevant");
    else if (!keys_declare(keys, key, offer))
        text_add(answer, row->name, "Reject");
    else if (row->words)
        text_add(answer, row->name, "%s", row->words[keys->value[key]]);
    else
        text_add(answer, row->name, "%u", keys->value[key]);
}

/* In the table's order, so that the first burst is fitted to the longest. */
const char *keys_negotiate(struct keys *keys, const struct text *request, bool discovery,
                           struct text *answer)
{
    for (enum key key = 0; key < KEY_COUNT; key++) {
        const char *offer = text_find(request, table[key].name);

        if (!offer)
            continue;
        if (table[key].rule == DECLARED ? !keys_declare(keys, key, offer) : keys->settled[key])
            return table[key].name;
        if (table[key].rule != DECLARED)
            negotiate(keys, key, offer, discovery, answer);
        keys->settled[key] = true;
    }
    return NULL;
}
