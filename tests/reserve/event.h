/* Events as values, so that a test can list them, run them again and hand them to a model. */
#ifndef TESTS_RESERVE_EVENT_H
#define TESTS_RESERVE_EVENT_H

#include <picket/picket.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* The tests state the wire values themselves, rather than trust the engine's headers. */
enum { REGISTER, RESERVE, RELEASE, CLEAR, PREEMPT, FENCE, FORCE_REGISTER, MOVE, REPLACE_LOST };
enum { READ_KEYS, READ_RESERVATION, REPORT_CAPABILITIES, READ_FULL_STATUS };
enum { APTPL = 0x01, IGNORE_PORT = 0x02, ALL_TG_PT = 0x04, SPEC_I_PT = 0x08, UNREG = 0x02 };
enum { RESERVE_6 = 0x16, RELEASE_6 = 0x17, RESERVE_10 = 0x56, RELEASE_10 = 0x57 };
enum { ELEMENT = 0x01, LONGID = 0x02, THIRD_PARTY = 0x10, ELEMENT_SCOPE = 0x20 };

/* An answer is a status, or else the sense key, ASC and ASCQ. */
enum {
    GOOD = 0,
    CONFLICT = 0x18,
    BAD_LENGTH = 0x051a00,
    BAD_OPCODE = 0x052000,
    BAD_ELEMENT = 0x052101,
    BAD_CDB = 0x052400,
    BAD_LIST = 0x052600,
    BAD_RELEASE = 0x052604,
    REGISTRATIONS_PRESENT = 0x052c80,
    NO_ROOM_TO_RESERVE = 0x055502,
    NO_ROOM_TO_REGISTER = 0x055504,
    RECORD_LOST = 0x074401,
};

enum {
    CLEARED = PICKET_ATTENTION_RESERVATIONS_PREEMPTED,
    RELEASED = PICKET_ATTENTION_RESERVATIONS_RELEASED,
    PREEMPTED = PICKET_ATTENTION_REGISTRATIONS_PREEMPTED,
    STOPPED = PICKET_EFFECT_ABORT_TASKS | PICKET_EFFECT_CLEAR_ACA,
    DESTROYED = STOPPED | PICKET_EFFECT_NEXUS_DESTROYED,
};

typedef const struct picket_nexus *host;

struct event {
    enum { COMMAND, SEEN, NOTIFY, NOTIFY_PORT, RESET, TIME, POLICY, ORDER } kind;
    host nexus;
    unsigned what; /* The notifications, reset or order. */
    uint16_t port;
    uint8_t cdb[10];
    uint8_t list[320];
    size_t cdb_length, list_length;
    uint64_t now;
    const uint8_t *long_list; /* If not NULL, it stands in for `list`. */
};

uint64_t load(const uint8_t *bytes, size_t width);
void store(uint8_t *bytes, size_t width, uint64_t value);

struct event pr_in(host sender, uint8_t action, uint16_t allocation_length);
struct event pr_out(host sender, uint8_t action, uint8_t scope_and_type, uint64_t key,
                    uint64_t action_key, uint8_t flags);
struct event move(host sender, uint64_t key, host to, uint64_t new_key, uint8_t flags);
struct event set_capabilities(host sender, uint8_t flags);
struct event legacy(host sender, uint8_t opcode, uint8_t flags, uint8_t byte_2, uint8_t byte_3);

/* Each returns the command, changed. */
struct event with_length(struct event command, size_t list_length);
struct event with_byte(struct event command, size_t offset, uint8_t value);
struct event with_port_named(struct event command, host initiator);
struct event with_long_id(struct event command, uint64_t id);
struct event with_elements(struct event command, uint16_t first, uint16_t count);
struct event at_element(struct event command, uint32_t address);

struct event seen(host nexus);
struct event notify(host nexus, unsigned notifications, uint64_t now);
struct event notify_port(uint16_t port, unsigned notifications);
struct event reset(enum picket_reset which);
struct event time_is(uint64_t now);
struct event new_policy(void);
struct event order(enum picket_order which, host initiator);

struct picket_outcome *decide(const struct picket_policy *policy, const struct picket_state *state,
                              const struct event *event);
unsigned answer_of(const struct picket_outcome *outcome);

#endif
