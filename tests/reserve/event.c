#include "event.h"

#include <string.h>

uint64_t load(const uint8_t *bytes, size_t width)
{
    uint64_t value = 0;
    while (width--)
        value = value << 8 | *bytes++;
    return value;
}

void store(uint8_t *bytes, size_t width, uint64_t value)
{
    for (; width--; value >>= 8)
        bytes[width] = (uint8_t)value;
}

struct event with_length(struct event command, size_t list_length)
{
    command.list_length = list_length;
    if (command.cdb[0] == 0x5f)
        store(command.cdb + 5, 4, list_length);
    else
        store(command.cdb + (command.cdb_length == 6 ? 3 : 7), 2, list_length);
    return command;
}

struct event with_byte(struct event command, size_t offset, uint8_t value)
{
    command.list[offset] = value;
    return command;
}

struct event pr_in(host sender, uint8_t action, uint16_t allocation_length)
{
    struct event command = {COMMAND, sender, .cdb = {0x5e, action}, .cdb_length = 10};
    store(command.cdb + 7, 2, allocation_length);
    return command;
}

struct event pr_out(host sender, uint8_t action, uint8_t scope_and_type, uint64_t key,
                    uint64_t action_key, uint8_t flags)
{
    struct event command = {COMMAND, sender, .cdb = {0x5f, action, scope_and_type},
                            .cdb_length = 10, .list = {[20] = flags}};
    store(command.list, 8, key);
    store(command.list + 8, 8, action_key);
    return with_length(command, 24);
}

static struct event with_transport_id(struct event command, size_t offset, host initiator)
{
    size_t length;
    const uint8_t *id = picket_nexus_transport_id(initiator, &length);
    memcpy(command.list + offset, id, length);
    return with_length(command, offset + length);
}

struct event with_port_named(struct event command, host initiator)
{
    size_t offset = command.list_length < 28 ? 28 : command.list_length;
    command = with_transport_id(command, offset, initiator);
    command.list[20] |= SPEC_I_PT;
    store(command.list + 24, 4, command.list_length - 28);
    return command;
}

struct event move(host sender, uint64_t key, host to, uint64_t new_key, uint8_t flags)
{
    struct event command = with_transport_id(pr_out(sender, MOVE, 0, key, new_key, 0), 24, to);
    command.list[17] = flags;
    store(command.list + 18, 2, picket_nexus_target_port(to));
    store(command.list + 20, 4, command.list_length - 24);
    return command;
}

struct event set_capabilities(host sender, uint8_t flags)
{
    return with_length(with_byte(pr_out(sender, 0x07, 0, 0, 0, 0), 0, flags), 8);
}

struct event legacy(host sender, uint8_t opcode, uint8_t flags, uint8_t byte_2, uint8_t byte_3)
{
    return (struct event){COMMAND, sender, .cdb = {opcode, flags, byte_2, byte_3},
                          .cdb_length = opcode < 0x20 ? 6 : 10};
}

struct event with_long_id(struct event command, uint64_t id)
{
    command.cdb[1] |= LONGID;
    store(command.list, 8, id);
    return with_length(command, 8);
}

struct event with_elements(struct event command, uint16_t first, uint16_t count)
{
    store(command.list + command.list_length + 2, 2, count);
    store(command.list + command.list_length + 4, 2, first);
    return with_length(command, command.list_length + 6);
}

struct event at_element(struct event command, uint32_t address)
{
    command.cdb[2] |= ELEMENT_SCOPE;
    store(command.list + 16, 4, address);
    return command;
}

struct event seen(host nexus)
{
    return (struct event){SEEN, nexus};
}

struct event notify(host nexus, unsigned notifications, uint64_t now)
{
    return (struct event){NOTIFY, nexus, notifications, .now = now};
}

struct event notify_port(uint16_t port, unsigned notifications)
{
    return (struct event){NOTIFY_PORT, NULL, notifications, port};
}

struct event reset(enum picket_reset which)
{
    return (struct event){RESET, NULL, which};
}

struct event time_is(uint64_t now)
{
    return (struct event){TIME, .now = now};
}

struct event new_policy(void)
{
    return (struct event){POLICY};
}

struct event order(enum picket_order which, host initiator)
{
    return (struct event){ORDER, initiator, which};
}

struct picket_outcome *decide(const struct picket_policy *policy, const struct picket_state *state,
                              const struct event *event)
{
    switch (event->kind) {
    case COMMAND:
        return picket_on_command(policy, state, event->nexus, event->cdb, event->cdb_length,
                                 event->long_list ? event->long_list : event->list,
                                 event->list_length);
    case SEEN:
        return picket_on_nexus_seen(policy, state, event->nexus);
    case NOTIFY:
        return picket_on_notification(policy, state, event->nexus, event->what, event->now);
    case NOTIFY_PORT:
        return picket_on_port_notification(policy, state, event->port, event->what, event->now);
    case RESET:
        return picket_on_reset(policy, state, event->what);
    case TIME:
        return picket_on_time(policy, state, event->now);
    case POLICY:
        return picket_on_policy(policy, state);
    default:
        return picket_on_order(policy, state, event->what, event->nexus);
    }
}

unsigned answer_of(const struct picket_outcome *outcome)
{
    struct picket_sense sense = picket_outcome_sense(outcome);
    if (picket_outcome_status(outcome) != PICKET_STATUS_CHECK_CONDITION)
        return picket_outcome_status(outcome);
    return (unsigned)(sense.key << 16 | sense.asc << 8 | sense.ascq);
}
