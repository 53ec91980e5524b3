/* One history: traffic under faults, a calm in which all must be answered, a stop, a restart. */
#include "hosts.h"
#include "kernel.h"
#include "oracle.h"
#include "target.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum { POOL, NETWORK, FIRST_LOOP, MAX_ACTORS = FIRST_LOOP + MAX_LOOPS + MAX_HOSTS };
enum { MAX_STEPS = 200000, LONGEST_STALL = 150, MAX_CRASHES = 4, LONGEST_PAUSE = 20 * SECOND };

static jmp_buf on_violation, on_crash;
static struct error complaint;
static uint64_t stalled_until[MAX_ACTORS];
static unsigned crashes;

void violation(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(complaint.text, sizeof complaint.text, format, arguments);
    va_end(arguments);
    longjmp(on_violation, 1);
}

void history_may_crash(unsigned odds)
{
    if (crashes < MAX_CRASHES && mishap(odds))
        longjmp(on_crash, 1);
}

static bool act(unsigned actor, bool patient)
{
    if (actor == POOL)
        return loops_run_job(patient);
    if (actor == NETWORK)
        return network_step();
    if (actor < FIRST_LOOP + world.plan.loops)
        return loops_turn(actor - FIRST_LOOP);
    return host_step(actor - FIRST_LOOP - world.plan.loops);
}

static bool let_one_act(bool patient)
{
    unsigned count = FIRST_LOOP + world.plan.loops + world.plan.hosts, actor = below(count);

    for (unsigned i = 0; i < count; i++, actor = actor + 1 < count ? actor + 1 : 0) {
        if ((patient && stalled_until[actor] > world.step) || !act(actor, patient))
            continue;
        if (one_in(40))
            stalled_until[actor] = world.step + below(LONGEST_STALL);
        return true;
    }
    return false;
}

/* False if nobody can do anything until time passes. */
static bool step(void)
{
    require(++world.step < MAX_STEPS, "liveness: the target spins");
    tallies[TALLY_STEPS]++;
    world.microseconds += 10;
    return let_one_act(true) || let_one_act(false);
}

void history_meanwhile(void)
{
    for (unsigned steps = one_in(2) ? below(30) : 0; steps > 0 && step(); steps--)
        continue;
}

/* False if no timer is due by then. */
static bool skip_to_alarm(uint64_t deadline)
{
    uint64_t alarm = loops_next_alarm();

    if (alarm > deadline)
        return false;
    world.microseconds = MAX(world.microseconds, alarm);
    return true;
}

static void run_until_idle(uint64_t longest)
{
    uint64_t deadline = world.microseconds + longest;

    while (step() || skip_to_alarm(deadline))
        continue;
}

static void tempt_fate(void)
{
    history_may_crash(world.plan.crashes);
    if (mishap(world.plan.orders))
        target_reload();
    if (mishap(world.plan.pauses)) {
        trace("time leaps");
        world.microseconds += below(LONGEST_PAUSE);
        hosts_expect_disconnection();
    }
}

static void run_traffic(void)
{
    while (hosts_have_work()) {
        tempt_fate();
        require(step() || skip_to_alarm(world.microseconds + SECOND),
                "liveness: every host is kept waiting");
    }
    for (unsigned steps = below(100); steps > 0 && step(); steps--)
        tempt_fate();
}

/* One host's network is dead at first, for less than any timeout. That must hold up nobody else. */
static void run_calm(void)
{
    unsigned frozen = below(world.plan.hosts);

    world.calm = true;
    host_freeze(frozen, true);
    run_until_idle(SECOND / 2);
    for (unsigned host = 0; host < world.plan.hosts; host++)
        if (host != frozen)
            host_check_served(host);
    host_freeze(frozen, false);
    run_until_idle(SECOND / 2);
    for (unsigned host = 0; host < world.plan.hosts; host++)
        host_check_served(host);
}

static void run_stop(void)
{
    hosts_retire();
    target_begin_stop();
    run_until_idle(LONGEST_PAUSE);
    require(target_has_stopped(), "liveness: the target does not stop");
    target_free_loops();
    require(heap_count() == 0, "leak: %zu allocations are left", heap_count());
    require(descriptor_count() == 0, "leak: %zu descriptors are left", descriptor_count());
}

static void end_process(void)
{
    heap_reset();
    descriptors_reset();
    network_reset();
    loops_reset();
    hosts_reset();
}

/* A process that dies alone leaves its unsynced writes in the cache, where the next one sees them.
 */
static void crash(bool power_loss)
{
    trace(power_loss ? "the power fails" : "the process dies");
    oracle_crashed();
    end_process();
    if (!power_loss)
        return;
    images_lose_power();
    folders_lose_power();
    for (unsigned disk = 0; disk < world.plan.disks; disk++)
        if (one_in(10) && !oracle_model(disk)->damaged && folder_damage(disk))
            oracle_record_damaged(disk);
}

static void start(void)
{
    /* Faults at their usual rates would all but never let it start. */
    for (bool faulty = one_in(4);; faulty = false) {
        world.calm = !faulty;
        trace("the target starts");
        if (target_start())
            break;
        require(faulty, "durability: the restart needs repair");
        crash(false);
    }
    world.calm = false;
}

static void live(void)
{
    if (setjmp(on_crash)) {
        crashes++;
        tallies[TALLY_CRASHES]++;
        crash(!one_in(3));
    }
    start();
    run_traffic();
    if (!one_in(4))
        run_calm();
    run_stop();
    crash(true);
    world.calm = true;
    require(target_start(), "durability: the restart needs repair");
}

const char *history_run(uint64_t seed, bool tracing)
{
    world_begin(seed, tracing);
    oracle_begin();
    end_process();
    images_format();
    folders_format();
    memset(stalled_until, 0, sizeof stalled_until);
    crashes = 0;
    if (setjmp(on_violation))
        return complaint.text;
    live();
    return NULL;
}
