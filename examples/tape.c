/*
 * A tape drive on Fibre Channel that embeds libpicket. One host reserves it, a second fences the
 * first, and the reservation survives a power cycle.
 *
 *   cc tape.c $(pkg-config --cflags --libs picket) && ./a.out
 */
#include <picket/picket.h>

#include <stdio.h>
#include <stdlib.h>

enum { HOSTS = 2 };
enum { PERSISTENT_RESERVE_OUT = 0x5f, REGISTER = 0, RESERVE = 1, PREEMPT_AND_ABORT = 5, APTPL = 1 };

struct drive {
    struct picket_policy *policy;
    struct picket_state *state;
    struct picket_nexus *hosts[HOSTS];
    uint8_t flash[1024]; /* Stands in for stable storage. */
    size_t flash_length;
};

static void require(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "tape: cannot %s\n", what);
        exit(EXIT_FAILURE);
    }
}

static void say(const struct picket_nexus *host, const char *what, const char *result)
{
    char name[PICKET_NAME_SIZE];
    picket_nexus_name(host, name);
    printf("%s %s: %s\n", name, what, result);
}

/* A real device would fail the command and drop the outcome if it could not save. */
static void save(struct drive *drive, const struct picket_state *state)
{
    drive->flash_length =
        picket_state_encode(state, PICKET_EXTENT_PERSISTENT, drive->flash, sizeof drive->flash);
    require(drive->flash_length <= sizeof drive->flash, "save the reservations");
}

/* Commits and publishes. This drive runs one command at a time, so there is nothing to drain. */
static enum picket_reason carry_out(struct drive *drive, struct picket_outcome *outcome)
{
    require(outcome != NULL, "allocate memory");
    if (picket_outcome_must_save(outcome))
        save(drive, picket_outcome_state(outcome));
    for (size_t i = 0; i < HOSTS; i++) {
        uint32_t effects = picket_outcome_effects(outcome, drive->hosts[i]);
        if (effects & PICKET_ATTENTION_REGISTRATIONS_PREEMPTED)
            say(drive->hosts[i], "unit attention", "registrations preempted");
    }

    enum picket_reason reason = picket_outcome_reason(outcome);
    struct picket_state *next = picket_outcome_take_state(outcome);
    picket_outcome_free(outcome);
    if (next) {
        picket_state_free(drive->state);
        drive->state = next;
    }
    return reason;
}

/* Only damage closes the drive for repair. A record of a later release must be left alone. */
static struct picket_state *load(const struct drive *drive)
{
    struct picket_state *state;
    if (!drive->flash_length)
        return picket_state_new();
    if (picket_state_decode(drive->flash, drive->flash_length, &state) == PICKET_DAMAGED)
        return picket_state_new_damaged();
    return state;
}

static void power_on(struct drive *drive)
{
    picket_state_free(drive->state);
    drive->state = load(drive);
    require(drive->state != NULL, "load the reservations");
    carry_out(drive, picket_on_policy(drive->policy, drive->state));
    for (size_t i = 0; i < HOSTS; i++)
        carry_out(drive, picket_on_nexus_seen(drive->policy, drive->state, drive->hosts[i]));
}

static void reserve_out(struct drive *drive, size_t host, const char *what, uint8_t action,
                        uint8_t key, uint8_t action_key)
{
    const uint8_t list[24] = {[7] = key, [15] = action_key, [20] = APTPL};
    const uint8_t cdb[10] = {PERSISTENT_RESERVE_OUT, action,
                             PICKET_TYPE_EXCLUSIVE_ACCESS, [8] = sizeof list};
    struct picket_outcome *outcome = picket_on_command(
        drive->policy, drive->state, drive->hosts[host], cdb, sizeof cdb, list, sizeof list);
    say(drive->hosts[host], what, picket_reason_text(carry_out(drive, outcome)));
}

static void write_block(const struct drive *drive, size_t host)
{
    enum picket_reason reason = picket_check(drive->state, drive->hosts[host], PICKET_ACCESS_WRITE);
    say(drive->hosts[host], "write", picket_reason_text(reason));
}

int main(void)
{
    struct drive drive = {.policy = picket_policy_new()};
    require(drive.policy != NULL, "allocate memory");
    for (size_t i = 0; i < HOSTS; i++) {
        /* A Fibre Channel TransportID has the port's name in bytes 8 to 15. */
        const uint8_t id[24] = {[8] = 0x21, [15] = (uint8_t)(i + 1)};
        require(picket_nexus_new(id, sizeof id, 1, &drive.hosts[i]) == PICKET_OK, "name a host");
    }

    power_on(&drive);
    reserve_out(&drive, 0, "register", REGISTER, 0, 1);
    reserve_out(&drive, 0, "reserve", RESERVE, 1, 0);
    write_block(&drive, 1);
    reserve_out(&drive, 1, "register", REGISTER, 0, 2);
    reserve_out(&drive, 1, "fence", PREEMPT_AND_ABORT, 2, 1);
    puts("power cycle");
    power_on(&drive);
    write_block(&drive, 0);
    write_block(&drive, 1);

    for (size_t i = 0; i < HOSTS; i++)
        picket_nexus_free(drive.hosts[i]);
    picket_state_free(drive.state);
    picket_policy_free(drive.policy);
    return EXIT_SUCCESS;
}
