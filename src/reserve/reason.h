/* The engine's answer to an event: a reason, which fixes status and sense, and a field to blame. */
#ifndef RESERVE_REASON_H
#define RESERVE_REASON_H

#include <picket/picket.h>

enum { WHOLE_BYTE = -1 };

struct verdict {
    enum picket_reason reason;
    enum { NO_FIELD, FIELD_IN_CDB, FIELD_IN_LIST } field;
    uint32_t byte;
    int8_t bit;
};

enum picket_status rsv_verdict_status(struct verdict verdict);
struct picket_sense rsv_verdict_sense(struct verdict verdict);

static inline struct verdict good(void)
{
    return (struct verdict){PICKET_ALLOWED};
}

static inline struct verdict refuse(enum picket_reason reason)
{
    return (struct verdict){reason};
}

static inline struct verdict refuse_cdb(enum picket_reason reason, size_t byte, int8_t bit)
{
    return (struct verdict){reason, FIELD_IN_CDB, (uint32_t)byte, bit};
}

static inline struct verdict refuse_list(enum picket_reason reason, size_t byte, int8_t bit)
{
    return (struct verdict){reason, FIELD_IN_LIST, (uint32_t)byte, bit};
}

static inline bool refused(struct verdict verdict)
{
    return verdict.reason != PICKET_ALLOWED;
}

/* `bits` is not zero. */
static inline int8_t highest_bit(unsigned bits)
{
    int8_t bit = 0;
    while (bits >>= 1)
        bit++;
    return bit;
}

#endif
