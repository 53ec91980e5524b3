/*
 * One logical unit with two target ports, made afresh for each test. Every step() also fails each
 * of the event's allocations in turn, replays it on a decoded copy, and checks the invariants.
 */
#ifndef TESTS_RESERVE_FIXTURE_H
#define TESTS_RESERVE_FIXTURE_H

#include "event.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

/* Defines a test and adds it to those that the program runs. */
#define TEST(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void add_##name(void)                                      \
    {                                                                                              \
        add_test(#name, name);                                                                     \
    }                                                                                              \
    static void name(void)
void add_test(const char *name, void (*body)(void));

extern struct picket_policy *policy;
extern struct picket_state *state;
extern struct picket_outcome *outcome; /* Of the last step. */

/* Three iSCSI initiators with one ISID, each through target ports 1 and 2. */
enum { HOST_COUNT = 6 };
extern host hosts[HOST_COUNT];
#define A (hosts[0])
#define A2 (hosts[1])
#define B (hosts[2])
#define B2 (hosts[3])
#define C (hosts[4])
#define C2 (hosts[5])

enum { KEY_A = 0xa, KEY_B = 0xb, KEY_C = 0xc };
extern const uint8_t all_types[6];

/* More nexuses, which last until the test ends. An `isid` of ANY_ISID gives the bare name. */
enum { ANY_ISID = -1 };
enum protocol { FIBRE_CHANNEL = 0, PARALLEL = 1, SAS = 6 };
host iscsi_host(const char *short_name, long isid, uint16_t port);
host other_host(enum protocol protocol, uint16_t address, uint16_t port);

unsigned step(struct event event);
unsigned quick_step(struct event event); /* Without the checks, to build large states. */

#define expect(answer, event) assert_int_equal(step(event), answer)
#define expect_effects(nexus, effects)                                                             \
    assert_int_equal(picket_outcome_effects(outcome, nexus), effects)
#define expect_key(nexus, key) assert_int_equal(picket_state_key(state, nexus), key)
#define expect_no_change() assert_null(picket_outcome_state(outcome))

/* The field that the last sense points at. */
#define expect_cdb_field(byte, bit)                                                                \
    assert_int_equal(field_at_fault(true), (byte) << 8 | ((bit) + 1))
#define expect_list_field(byte, bit)                                                               \
    assert_int_equal(field_at_fault(false), (byte) << 8 | ((bit) + 1))
long field_at_fault(bool in_cdb);

#define expect_data(...)                                                                           \
    compare_data((const uint8_t[]){__VA_ARGS__}, sizeof(const uint8_t[]){__VA_ARGS__})
void compare_data(const uint8_t *expected, size_t length);

/* These must succeed. */
void set(enum picket_option option, uint64_t value);
void join(host nexus, uint64_t key);
void reserve(host nexus, uint8_t type);
void join_all_and_reserve(uint8_t type); /* A, B and C register their keys, and A reserves. */
void use_state(struct picket_state *next);
void start_over(void); /* With an empty state, and the same policy. */
void lose_power(void);

bool may_write(host nexus);
bool may_read(host nexus);
size_t registration_count(void);
size_t reservation_count(void);
struct picket_reservation reservation_at(size_t index);
bool is_held(host holder, uint8_t type); /* `holder` is NULL for the all-registrants types. */

#endif
