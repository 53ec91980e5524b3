#include "invariants.h"

#include "fixture.h"

struct record encoded(const struct picket_state *subject, enum picket_extent extent)
{
    struct record record = {.length = picket_state_encode(subject, extent, NULL, 0)};
    record.bytes = malloc(record.length);
    assert_non_null(record.bytes);
    assert_int_equal(picket_state_encode(subject, extent, record.bytes, record.length),
                     record.length);
    return record;
}

struct picket_state *decoded(struct record record)
{
    struct picket_state *loaded;
    assert_int_equal(picket_state_decode(record.bytes, record.length, &loaded), PICKET_OK);
    return loaded;
}

bool encodes_as(const struct picket_state *subject, enum picket_extent extent, struct record record)
{
    struct record own = encoded(subject, extent);
    bool same = own.length == record.length && memcmp(own.bytes, record.bytes, own.length) == 0;
    free(own.bytes);
    return same;
}

bool encodes_alike(const struct picket_state *a, const struct picket_state *b,
                   enum picket_extent extent)
{
    struct record record = encoded(a, extent);
    bool same = encodes_as(b, extent, record);
    free(record.bytes);
    return same;
}

const struct picket_state *state_after(const struct picket_state *before,
                                       const struct picket_outcome *decided)
{
    return picket_outcome_state(decided) ? picket_outcome_state(decided) : before;
}

static void a_refusal_changes_nothing(const struct picket_outcome *decided)
{
    bool refused = picket_outcome_status(decided) != PICKET_STATUS_GOOD;
    assert_true(refused == (picket_outcome_reason(decided) != PICKET_ALLOWED));
    if (!refused)
        return;
    assert_null(picket_outcome_state(decided));
    for (size_t i = 0; i < HOST_COUNT; i++)
        assert_false(picket_outcome_effects(decided, hosts[i]));
}

static void kinds_never_mix_and_holders_are_registered(const struct picket_state *after)
{
    struct picket_registration first;
    struct picket_reservation held;
    bool any_registered = picket_state_registration(after, 0, &first);
    for (size_t i = 0; picket_state_reservation(after, i, &held); i++) {
        assert_true(any_registered == (held.type != PICKET_TYPE_NONE));
        if (held.type != PICKET_TYPE_NONE && held.holder)
            assert_true(held.key && held.key == picket_state_key(after, held.holder));
    }
}

static bool same_access(const struct picket_state *a, const struct picket_state *b, host nexus)
{
    for (unsigned access = 0; access < PICKET_ACCESS_CLASSES; access++)
        if (!picket_check(a, nexus, access) != !picket_check(b, nexus, access))
            return false;
    return true;
}

static void others_are_flagged(const struct picket_state *before, const struct event *event,
                               const struct picket_outcome *decided)
{
    if (picket_outcome_concerns_others(decided))
        return;
    const struct picket_state *after = picket_outcome_state(decided);
    for (size_t i = 0; i < HOST_COUNT; i++)
        if (event->kind == ORDER || !event->nexus || !picket_nexus_equal(event->nexus, hosts[i]))
            assert_true(!picket_outcome_effects(decided, hosts[i]) &&
                        (!after || same_access(before, after, hosts[i])));
}

static void what_is_saved_loads_back_equal(const struct picket_state *before,
                                           const struct picket_outcome *decided)
{
    const struct picket_state *after = picket_outcome_state(decided);
    struct record record = encoded(after, PICKET_EXTENT_PERSISTENT);
    bool changed = !encodes_as(before, PICKET_EXTENT_PERSISTENT, record);
    assert_true(picket_outcome_must_save(decided) == changed);
    if (changed) {
        struct picket_state *loaded = decoded(record);
        bool kept = picket_state_is_persistent(after);
        assert_true(encodes_as(loaded, PICKET_EXTENT_PERSISTENT, record));
        for (size_t i = 0; i < HOST_COUNT; i++) {
            uint64_t key = picket_state_key(loaded, hosts[i]);
            assert_true(key == (kept ? picket_state_key(after, hosts[i]) : 0));
            assert_true(!key || same_access(after, loaded, hosts[i]));
        }
        picket_state_free(loaded);
    }
    free(record.bytes);
}

void check_invariants(const struct picket_state *before, const struct event *event,
                      const struct picket_outcome *decided)
{
    a_refusal_changes_nothing(decided);
    others_are_flagged(before, event, decided);
    if (!picket_outcome_state(decided)) {
        assert_false(picket_outcome_must_save(decided));
        return;
    }
    kinds_never_mix_and_holders_are_registered(picket_outcome_state(decided));
    what_is_saved_loads_back_equal(before, decided);
}
