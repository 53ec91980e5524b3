/* The table of operational keys, and their negotiation. */
#pragma once

#include "iscsi/text.h"

/* The largest data segment that the target takes: during login, and once it has said so. */
enum { DEFAULT_SEGMENT_SIZE = 8192, OUR_SEGMENT_SIZE = 262144 };

enum key {
    KEY_HEADER_DIGEST,
    KEY_DATA_DIGEST,
    KEY_MAX_CONNECTIONS,
    KEY_INITIAL_R2T,
    KEY_IMMEDIATE_DATA,
    KEY_MAX_SEGMENT, /* The initiator's. */
    KEY_MAX_BURST,
    KEY_FIRST_BURST,
    KEY_TIME_TO_WAIT,
    KEY_TIME_TO_RETAIN,
    KEY_MAX_OUTSTANDING_R2T,
    KEY_PDUS_IN_ORDER,
    KEY_SEQUENCES_IN_ORDER,
    KEY_RECOVERY_LEVEL,
    KEY_PROTOCOL_LEVEL,
    KEY_TASK_REPORTING,
    KEY_IF_MARKER,
    KEY_OF_MARKER,
    KEY_IF_MARK_INTERVAL,
    KEY_OF_MARK_INTERVAL,
    KEY_COUNT,
};

struct keys {
    uint32_t value[KEY_COUNT]; /* A switch or digest is 1 if on. */
    bool settled[KEY_COUNT];
};

void keys_init(struct keys *keys);
const char *key_name(enum key key);
bool keys_include(const char *pair);

/* Answers the operational keys of a request. Returns the name of one that ends the login, or NULL.
 */
const char *keys_negotiate(struct keys *keys, const struct text *request, bool discovery,
                           struct text *answer);

/* Takes a declaration that is made after login. False if the value is bad. */
bool keys_declare(struct keys *keys, enum key key, const char *value);
