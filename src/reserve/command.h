/* The reservation commands: their wire fields, and the handler of each. */
#ifndef RESERVE_COMMAND_H
#define RESERVE_COMMAND_H

#include "event.h"
#include "wire.h"

/* The CDB of PERSISTENT RESERVE IN and OUT. */
enum {
    CDB_ACTION = 1,
    ACTION_MASK = 0x1f,
    ACTION_TOP_BIT = 4,
    CDB_SCOPE_AND_TYPE = 2,
    SCOPE_SHIFT = 4,
    SCOPE_TOP_BIT = 7,
    TYPE_MASK = 0x0f,
    TYPE_TOP_BIT = 3,
    SCOPE_UNIT = 0,
    SCOPE_ELEMENT = 2,
};

/* The basic parameter list of PERSISTENT RESERVE OUT. */
enum {
    LIST_KEY = 0,
    LIST_ACTION_KEY = 8,
    LIST_ELEMENT = 16,
    LIST_FLAGS = 20,
    BASIC_LIST_LENGTH = 24,
    FLAG_APTPL = 0x01,
    FLAG_IGNORE_TARGET_PORT = 0x02,
    FLAG_ALL_TG_PT = 0x04,
    FLAG_SPEC_I_PT = 0x08,
};

/* Byte 1 of RESERVE and RELEASE. */
enum { LEGACY_ELEMENT = 0x01, LEGACY_LONGID = 0x02, LEGACY_THIRD_PARTY = 0x10 };

struct request {
    const struct picket_nexus *sender;
    const uint8_t *cdb;
    const uint8_t *list;
    size_t list_length;
    uint8_t length_byte; /* Where the CDB states the length of the list. */

    /* PERSISTENT RESERVE OUT, once its list is known to be long enough. */
    uint32_t row; /* The sender's registration, or NO_ROW. */
    uint64_t key, action_key;
};

typedef struct verdict handler(struct picket_outcome *event, const struct request *request);

handler rsv_report;
handler rsv_register, rsv_register_ignoring_key, rsv_register_and_move, rsv_set_capabilities;
handler rsv_reserve, rsv_release, rsv_clear, rsv_replace_lost;
handler rsv_preempt, rsv_preempt_and_abort;
handler rsv_legacy_reserve, rsv_legacy_release;

/* Fills in the persistent reservation that the request describes, held by its sender. */
struct verdict rsv_requested_reservation(const struct picket_outcome *event,
                                         const struct request *request,
                                         struct reservation *reservation);

/* Adds a persistent reservation, unless it overlaps another. */
struct verdict rsv_establish(struct picket_outcome *event, const struct reservation *wanted);

static inline bool same_scope_and_type(const struct reservation *a, const struct reservation *b)
{
    return a->type == b->type && a->element == b->element && a->span.first == b->span.first;
}

static inline struct verdict refuse_length(const struct request *request)
{
    return refuse_cdb(PICKET_WHY_LIST_LENGTH, request->length_byte, WHOLE_BYTE);
}

static inline struct verdict refuse_flag(enum picket_reason reason, unsigned flag)
{
    return refuse_list(reason, LIST_FLAGS, highest_bit(flag));
}

static inline struct verdict refuse_zero_key(void)
{
    return refuse_list(PICKET_WHY_ZERO_KEY, LIST_ACTION_KEY, WHOLE_BYTE);
}

#endif
