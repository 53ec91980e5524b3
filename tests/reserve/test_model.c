/* Seeded random histories, which the engine and the model must answer alike. */
#include "fixture.h"
#include "model.h"

enum { SEEDS = 144, STEPS = 400 };

static struct model model;
static uint64_t seed, random_state, now;
static size_t step_number;

static unsigned below(unsigned limit)
{
    random_state = random_state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(random_state >> 33) % limit;
}

static uint8_t one_in(unsigned odds, uint8_t flag)
{
    return below(odds) ? 0 : flag;
}

static void agree(uint64_t engine, uint64_t modelled, const char *what)
{
    if (engine != modelled)
        fail_msg("seed %lu, step %zu, %s: engine %#lx, model %#lx", (unsigned long)seed,
                 step_number, what, (unsigned long)engine, (unsigned long)modelled);
}

static void send_pr_out(int sender)
{
    static const uint8_t actions[] = {REGISTER, REGISTER, REGISTER, FORCE_REGISTER, FORCE_REGISTER,
                                      RESERVE,  RESERVE,  RESERVE,  RELEASE,        PREEMPT,
                                      FENCE,    MOVE,     MOVE};
    struct model_command c = {.sender = sender};
    c.other = (int)below(HOST_COUNT);
    c.action = below(25) ? actions[below(COUNT(actions))] : CLEAR;
    c.type = below(8) ? all_types[below(6)] : (uint8_t)below(16);
    c.type = below(3) ? c.type : model.type;
    c.key = below(8) ? model.keys[sender] : below(4);
    c.action_key = below(4);
    c.flags = one_in(2, APTPL);
    if (c.action == MOVE) {
        c.flags |= one_in(2, UNREG);
        agree(step(move(hosts[sender], c.key, hosts[c.other], c.action_key, c.flags)),
              model_pr_out(&model, c), "move");
        return;
    }
    c.flags |= one_in(4, ALL_TG_PT);
    c.flags |= one_in(c.action == REGISTER ? 4 : 30, SPEC_I_PT);
    c.flags |= one_in(20, IGNORE_PORT) ^ (model.ignoring ? IGNORE_PORT : 0);
    c.other = c.other / 2 * 2 + sender % 2;
    struct event command = pr_out(hosts[sender], c.action, c.type, c.key, c.action_key, c.flags);
    agree(step(c.flags & SPEC_I_PT ? with_port_named(command, hosts[c.other]) : command),
          model_pr_out(&model, c), "PERSISTENT RESERVE OUT");
}

static void send_reserve_6(int sender)
{
    agree(step(legacy(hosts[sender], RESERVE_6, 0, 0, 0)), model_reserve_6(&model, sender),
          "RESERVE");
}

static void send_release_6(int sender)
{
    agree(step(legacy(hosts[sender], RELEASE_6, 0, 0, 0)), model_release_6(&model, sender),
          "RELEASE");
}

static void send_set_capabilities(int sender)
{
    bool ignore = below(2);
    agree(step(set_capabilities(hosts[sender], ignore)), model_set_capabilities(&model, ignore),
          "SET CAPABILITIES");
}

static void log_in(int nexus)
{
    expect(GOOD, seen(hosts[nexus]));
    model_log_in(&model, nexus);
}

static void lose(int nexus)
{
    expect(GOOD, notify(hosts[nexus], PICKET_NEXUS_LOST, now));
    model_lose(&model, nexus, now);
}

static void let_time_pass(int span)
{
    now += (uint64_t)span;
    expect(GOOD, time_is(now));
    model_pass_time(&model, now);
}

static void reset_or_restart(int choice)
{
    if (choice % 2) {
        lose_power();
        model_lose_power(&model);
    } else {
        expect(GOOD, reset(PICKET_RESET_LOGICAL_UNIT));
        model_reset(&model);
    }
}

static void do_something(void)
{
    static void (*const others[])(int) = {
        send_reserve_6, send_reserve_6, send_release_6, send_set_capabilities, log_in,
        log_in,         lose,           lose,           let_time_pass,         reset_or_restart,
    };
    int nexus = (int)below(HOST_COUNT);
    memset(model.effects, 0, sizeof model.effects);
    /* Quiet spells without registering give the legacy reservation its turn. */
    if (step_number % 100 >= 25 && below(5))
        send_pr_out(nexus);
    else
        others[below(COUNT(others))](nexus);
}

static void compare(void)
{
    struct picket_reservation held = {0};
    picket_state_reservation(state, 0, &held);
    agree(held.type, model.type, "type");
    agree(held.key, model_reservation_key(&model), "reservation key");
    agree(picket_state_generation(state), model.generation, "generation");
    for (int n = 0; n < HOST_COUNT; n++) {
        agree(picket_state_key(state, hosts[n]), model.keys[n], "key");
        agree(picket_outcome_effects(outcome, hosts[n]), model.effects[n], "effects");
        for (unsigned access = 0; access < PICKET_ACCESS_CLASSES; access++)
            agree(!picket_check(state, hosts[n], access), model_allows(&model, n, access),
                  "access");
    }
}

/* The seed also counts through every combination of the options. */
static void begin_history(void)
{
    random_state = seed;
    now = 0;
    model = (struct model){.draft = seed & 1,
                           .compatible = seed & 2,
                           .always_persistent = seed & 4,
                           .lease = seed & 8 ? 4 : 0,
                           .on_loss = seed / 16 % 3,
                           .reserver = NOBODY};
    start_over();
    set(PICKET_OPTION_DIALECT, model.draft);
    set(PICKET_OPTION_LEGACY, model.compatible);
    set(PICKET_OPTION_PERSIST, model.always_persistent);
    set(PICKET_OPTION_LEASE_MS, model.lease);
    set(PICKET_OPTION_ON_NEXUS_LOSS, model.on_loss);
}

TEST(random_histories_agree_with_the_model)
{
    for (seed = 0; seed < SEEDS; seed++) {
        begin_history();
        for (step_number = 0; step_number < STEPS; step_number++) {
            do_something();
            compare();
        }
    }
}
