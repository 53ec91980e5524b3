#include "world.h"

#include <stdarg.h>
#include <stdio.h>

struct world world;
uint64_t tallies[TALLIES];

/* SplitMix64, whose streams differ well even for neighbouring seeds. */
unsigned below(unsigned limit)
{
    uint64_t bits = world.random += 0x9e3779b97f4a7c15;

    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return (unsigned)((bits >> 32) * limit >> 32);
}

bool fault(unsigned odds, const char *what)
{
    if (!mishap(odds))
        return false;
    trace("fault: %s", what);
    tallies[TALLY_FAULTS]++;
    world.faulted = true;
    return true;
}

/* Off in most histories, and else somewhere between `odds` and four times as rare. */
static unsigned sometimes(unsigned odds)
{
    return one_in(3) ? odds << below(3) : 0;
}

static void draw_shape(struct plan *plan)
{
    plan->loops = 1 + below(MAX_LOOPS);
    plan->hosts = 2 + below(MAX_HOSTS - 1);
    plan->disks = 1 + below(MAX_DISKS);
    plan->requests = 20 + below(80);
    plan->depth = 1 + below(8);
    plan->queue_depth = one_in(8) ? 3 : 128;
    plan->on_session_loss = below(3);
    plan->write_through = one_in(6);
    plan->persist_always = one_in(3);
    plan->nowait = one_in(2);
    plan->kernel_copy = one_in(2);
    plan->aca = one_in(4);
    plan->attributes = one_in(3);
    plan->narrow_network = one_in(4);
}

static void draw_faults(struct plan *plan)
{
    plan->io_faults = sometimes(10);
    plan->flush_faults = sometimes(4);
    plan->record_faults = sometimes(6);
    plan->memory_faults = sometimes(25);
    plan->crashes = sometimes(200);
    plan->record_crashes = sometimes(15);
    plan->disconnections = sometimes(30);
    plan->orders = sometimes(40);
    plan->pauses = sometimes(300);
}

void world_begin(uint64_t seed, bool tracing)
{
    world = (struct world){.seed = seed, .random = seed, .tracing = tracing};
    world.microseconds = SECOND;
    draw_shape(&world.plan);
    draw_faults(&world.plan);
    trace("%u loops, %u hosts, %u disks, on_session_loss %u%s%s", world.plan.loops,
          world.plan.hosts, world.plan.disks, world.plan.on_session_loss,
          world.plan.write_through ? ", write-through" : "",
          world.plan.persist_always ? ", persist=always" : "");
}

__attribute__((format(printf, 2, 0))) static void print_line(const char *source, const char *format,
                                                             va_list arguments)
{
    if (!world.tracing)
        return;
    printf("%6ju %s", (uintmax_t)world.step, source);
    vprintf(format, arguments);
    putchar('\n');
}

void trace_line(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_line("", format, arguments);
    va_end(arguments);
}

void __wrap_log_line(const char *format, ...) PRINTF_LIKE(1);
void __wrap_log_limited(const char *format, ...) __attribute__((alias("__wrap_log_line")));

void __wrap_log_line(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_line("log: ", format, arguments);
    va_end(arguments);
}
