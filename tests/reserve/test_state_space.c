/*
 * Visits every state that three initiators, two target ports and two keys can reach.
 *
 * States count as one if they differ only in the generation, the order of registrations, whether
 * ALL_TG_PT made them, and which nexuses have been seen. States that are the same but for a
 * renaming of initiators, ports or keys are all visited, but only one of each such family gets
 * every event; the others get those that reach further states. PICKET_EVERY_EVENT=1 turns that
 * saving off.
 */
#include "fixture.h"
#include "invariants.h"

enum { MAX_STATES = 30000, VIEW_BITS = 25, KEYS = 2, WRONG_KEY = 9 };

struct view {
    unsigned keys[HOST_COUNT];
    bool holds[HOST_COUNT];
    unsigned type;
    bool orphaned, persistent, ignoring;
};

static struct picket_state *found[MAX_STATES];
static size_t found_count, event_count;
static uint8_t visited[1 << (VIEW_BITS - 3)];

static struct view view_of(const struct picket_state *subject)
{
    struct picket_reservation held = {0};
    picket_state_reservation(subject, 0, &held);
    struct view view = {.type = held.type,
                        .orphaned = held.orphaned,
                        .persistent = picket_state_is_persistent(subject),
                        .ignoring = picket_state_ignores_target_ports(subject)};
    for (size_t i = 0; i < HOST_COUNT; i++) {
        view.keys[i] = (unsigned)picket_state_key(subject, hosts[i]);
        view.holds[i] =
            held.holder && (picket_nexus_equal(held.holder, hosts[i]) ||
                            (view.ignoring && picket_nexus_equal(held.holder, hosts[i ^ 1])));
    }
    return view;
}

/* The view as a number, after one of the 24 renamings. Renaming 0 changes nothing. */
static uint32_t number_of(const struct view *view, unsigned renaming)
{
    static const unsigned orders[6][3] = {{0, 1, 2}, {0, 2, 1}, {1, 0, 2},
                                          {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
    uint32_t number =
        view->type << 3 | view->orphaned << 2 | view->persistent << 1 | view->ignoring;
    for (unsigned i = 0; i < HOST_COUNT; i++) {
        unsigned from = 2 * orders[renaming / 4][i / 2] + (i + renaming) % 2;
        unsigned key = view->keys[from] && renaming & 2 ? 3 - view->keys[from] : view->keys[from];
        number = number << 3 | key << 1 | view->holds[from];
    }
    return number;
}

static bool leads_its_family(const struct view *view)
{
    for (unsigned renaming = 1; renaming < 24; renaming++)
        if (number_of(view, renaming) < number_of(view, 0))
            return false;
    return true;
}

static bool is_new(const struct picket_state *subject)
{
    struct view view = view_of(subject);
    uint32_t number = number_of(&view, 0);
    bool known = visited[number / 8] >> number % 8 & 1;
    visited[number / 8] |= (uint8_t)(1 << number % 8);
    return !known;
}

static void check_full_record(const struct picket_state *subject)
{
    struct record record = encoded(subject, PICKET_EXTENT_EVERYTHING);
    struct picket_state *loaded = decoded(record);
    struct view original = view_of(subject);
    struct view copy = view_of(loaded);
    assert_true(encodes_as(loaded, PICKET_EXTENT_EVERYTHING, record));
    assert_int_equal(number_of(&original, 0), number_of(&copy, 0));
    picket_state_free(loaded);
    free(record.bytes);
}

static void try(const struct picket_state *from, struct event event)
{
    struct picket_outcome *decided = decide(policy, from, &event);
    assert_non_null(decided);
    check_invariants(from, &event, decided);
    if (picket_outcome_state(decided) && is_new(picket_outcome_state(decided))) {
        assert_true(found_count < MAX_STATES);
        found[found_count++] = picket_outcome_take_state(decided);
    }
    picket_outcome_free(decided);
    event_count++;
}

static void try_registering(const struct picket_state *from, host sender, uint64_t own)
{
    uint8_t mode = picket_state_ignores_target_ports(from) ? IGNORE_PORT : 0;
    uint8_t same = mode | (picket_state_is_persistent(from) ? APTPL : 0);
    for (uint64_t key = 0; key <= KEYS; key++) {
        try(from, pr_out(sender, REGISTER, 0, own, key, same));
        try(from, pr_out(sender, REGISTER, 0, own, key, same | ALL_TG_PT));
        try(from, pr_out(sender, FORCE_REGISTER, 0, WRONG_KEY, key, same ^ APTPL));
        try(from, pr_out(sender, FORCE_REGISTER, 0, WRONG_KEY, key, (same ^ APTPL) | ALL_TG_PT));
    }
    try(from, pr_out(sender, REGISTER, 0, own, 1, same ^ IGNORE_PORT));
    for (size_t i = 0; i < HOST_COUNT; i++) {
        if (i % 2)
            try(from, with_port_named(pr_out(sender, REGISTER, 0, own, 1, same), hosts[i]));
        try(from, move(sender, own, hosts[i], 1, APTPL));
        try(from, move(sender, own, hosts[i], 2, UNREG));
    }
}

static void try_reserving(const struct picket_state *from, host sender, uint64_t own)
{
    for (size_t i = 0; i < COUNT(all_types); i++) {
        try(from, pr_out(sender, RESERVE, all_types[i], own, 0, 0));
        try(from, pr_out(sender, RELEASE, all_types[i], own, 0, 0));
        for (uint64_t key = 0; key <= KEYS; key++)
            try(from, pr_out(sender, i % 2 ? PREEMPT : FENCE, all_types[i], own, key, 0));
    }
    try(from, pr_out(sender, CLEAR, 0, own, 0, 0));
    for (unsigned action = REGISTER; action <= FENCE; action++)
        try(from, pr_out(sender, (uint8_t)action, 1, WRONG_KEY, 1, 0));
}

static void try_everything(const struct picket_state *from)
{
    for (size_t i = 0; i < HOST_COUNT; i++) {
        host sender = hosts[i];
        try_registering(from, sender, picket_state_key(from, sender));
        try_reserving(from, sender, picket_state_key(from, sender));
        try(from, set_capabilities(sender, !picket_state_ignores_target_ports(from)));
        try(from, legacy(sender, RESERVE_6, 0, 0, 0));
        try(from, legacy(sender, RELEASE_10, 0, 0, 0));
        try(from, seen(sender));
        try(from, notify(sender, PICKET_NEXUS_LOST, 0));
        try(from, notify(sender, PICKET_TRANSPORT_RESET, 0));
        try(from, order(PICKET_ORDER_EVICT, sender));
    }
    try(from, reset(PICKET_RESET_LOGICAL_UNIT));
    try(from, time_is(1));
    try(from, order(PICKET_ORDER_FREE_LEGACY, NULL));
    try(from, order(PICKET_ORDER_CLEAR, NULL));
}

static void try_going_further(const struct picket_state *from, const struct view *view)
{
    uint8_t flags = (view->ignoring ? IGNORE_PORT : 0) | (view->persistent ? APTPL : 0);
    for (size_t i = 0; i < HOST_COUNT && !view->type; i++) {
        for (uint64_t key = 1; key <= KEYS && !view->keys[i]; key++)
            try(from, pr_out(hosts[i], REGISTER, 0, 0, key, flags));
        for (size_t type = 0; type < COUNT(all_types) && view->keys[i]; type++)
            try(from, pr_out(hosts[i], RESERVE, all_types[type], view->keys[i], 0, 0));
        try(from, notify(hosts[i], PICKET_NEXUS_LOST, 0));
    }
}

static size_t explore(enum picket_dialect dialect)
{
    set(PICKET_OPTION_DIALECT, dialect);
    set(PICKET_OPTION_ON_NEXUS_LOSS, PICKET_LOSS_KEEP_RESERVATION);
    set(PICKET_OPTION_LEASE_MS, 1);
    memset(visited, 0, sizeof visited);
    found[0] = picket_state_new();
    found_count = is_new(found[0]);
    event_count = 0;
    for (size_t i = 0; i < found_count; i++) {
        struct view view = view_of(found[i]);
        check_full_record(found[i]);
        if (leads_its_family(&view) || getenv("PICKET_EVERY_EVENT"))
            try_everything(found[i]);
        else
            try_going_further(found[i], &view);
        picket_state_free(found[i]);
    }
    print_message("%zu states, %zu events\n", found_count, event_count);
    return found_count;
}

/* How many states there should be when `parties` can each register, counted without the engine. */
static size_t states_of(size_t parties)
{
    size_t key_choices = 1;
    for (size_t i = 0; i < parties; i++)
        key_choices *= KEYS + 1;
    size_t held_by_all = 2 * (key_choices - 1);
    size_t held_by_one = 4 * parties * KEYS * key_choices / (KEYS + 1);
    size_t legacy_present_or_orphaned = 2 * parties;
    size_t with_or_without_aptpl = 2;
    return with_or_without_aptpl *
           (key_choices + held_by_all + held_by_one + legacy_present_or_orphaned);
}

TEST(every_state_of_the_standard_dialect_keeps_the_invariants)
{
    assert_int_equal(explore(PICKET_DIALECT_STANDARD), states_of(HOST_COUNT));
}

TEST(every_state_of_the_draft_dialect_keeps_the_invariants)
{
    assert_int_equal(explore(PICKET_DIALECT_DRAFT), states_of(HOST_COUNT) + states_of(3));
}
