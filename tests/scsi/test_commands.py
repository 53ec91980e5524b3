"""The command table: REPORT SUPPORTED OPERATION CODES, and the sense that a bad CDB gets."""
import random
import struct

import pytest

from support import cdb, modes, pr
from support.outcomes import INVALID_FIELD_IN_CDB, INVALID_OPCODE, Field

BY_OPCODE, BY_ACTION, WITH_TIMEOUTS = 1, 2, 0x80
NOT_SUPPORTED, SUPPORTED = 1, 3


def listed(host):
    """The length of each CDB, by opcode and service action (or None)."""
    data = host.ok(cdb.report_opcodes())
    assert int.from_bytes(data[:4], "big") == len(data) - 4
    return {(opcode, action if flags & 1 else None): length
            for opcode, action, flags, length in struct.iter_unpack(">BxHxBH", data[4:])}


def usage(host, opcode, action):
    data = host.ok(cdb.report_opcodes(BY_OPCODE if action is None else BY_ACTION, opcode,
                                      action or 0))
    assert data[1] & 7 == SUPPORTED and int.from_bytes(data[2:4], "big") == len(data) - 4
    return data[4:]


def test_the_commands_of_a_disk_are_listed(host):
    tables = (cdb.READ, cdb.WRITE, cdb.VERIFY, cdb.WRITE_AND_VERIFY, cdb.SYNCHRONIZE_CACHE)
    wanted = {(opcode, None): size for table in tables for size, opcode in table.items()}
    wanted.update({(0x5E, action): 10 for action in range(4)})
    wanted.update({(0x5F, action): 10 for action in range(9)})
    assert wanted.items() <= listed(host).items()


def test_exactly_the_listed_opcodes_exist(host):
    known = {opcode for opcode, _ in listed(host)}
    unknown = {opcode for opcode in range(256)
               if host.outcome(cdb.Command(bytes([opcode]))) == INVALID_OPCODE}
    assert unknown == set(range(256)) - known


def test_each_listed_command_can_be_asked_about(host):
    for (opcode, action), length in listed(host).items():
        bits = usage(host, opcode, action)
        assert (bits[0], len(bits)) == (opcode, length)
        assert action is None or bits[1] & 0x1F == action
        assert bits[-1] & cdb.NACA


def test_an_unlisted_command_is_reported_as_unsupported(host):
    assert host.ok(cdb.report_opcodes(BY_OPCODE, cdb.unknown().cdb[0]))[1] & 7 == NOT_SUPPORTED
    assert host.ok(cdb.report_opcodes(BY_ACTION, 0x5F, 0x1F))[1] & 7 == NOT_SUPPORTED


def test_asking_in_the_wrong_form_is_refused(host):
    assert host.outcome(cdb.report_opcodes(BY_OPCODE, 0x5F)) == INVALID_FIELD_IN_CDB
    assert host.outcome(cdb.report_opcodes(BY_ACTION, cdb.READ[10])) == INVALID_FIELD_IN_CDB


def test_timeout_descriptors_can_be_asked_for(host):
    assert len(host.ok(cdb.report_opcodes(WITH_TIMEOUTS))) == 4 + 20 * len(listed(host))


@pytest.mark.parametrize("command, byte, bits", [
    (cdb.inquiry().with_bits(2, 0x80), 2, [None, 7]),
    (cdb.inquiry(0x7E), 2, [None, 7]),
    (cdb.unit_ready().with_bits(3, 0x10), 3, [4]),
    (cdb.unit_ready().with_bits(5, 0x01), 5, [0]),
    (cdb.read(flags=0x20), 1, [5, 7]),
    (cdb.write(flags=0x20, size=16), 1, [5, 7]),
    (cdb.read_capacity_16().with_bits(1, 0x1F), 1, [4]),
    (modes.sense(0x3E), 2, [5]),
    (pr.reserve_in(0x1F), 1, [4]),
    (pr.reserve_out(0x1F, pr.basic_list()), 1, [4]),
], ids=["page without evpd", "vpd page", "reserved bit", "link", "rdprotect", "wrprotect",
        "service action", "mode page", "pr in action", "pr out action"])
def test_a_bad_field_is_pointed_at(host, command, byte, bits):
    task = host.run(command)
    assert task.outcome == INVALID_FIELD_IN_CDB
    assert task.sense.field in [Field("cdb", byte, bit) for bit in bits]


def test_random_values_in_the_usable_fields_always_get_an_answer(serve):
    host, generator = serve("mem:1M").login(), random.Random(3)
    masks = [(usage(host, *command), command[1]) for command in listed(host)]
    for _ in range(2000):
        mask, action = generator.choice(masks)
        raw = bytearray(generator.choice([0, 0, 0, 1, 24, 0xFF, generator.randrange(256)]) & bits
                        for bits in mask)
        raw[0], raw[-1] = mask[0], 0
        raw[1] = raw[1] if action is None else raw[1] & 0xE0 | action
        length = generator.choice([0, 8, 24, 512, 4096])
        shape = generator.choice([{"length_in": length}, {"data_out": bytes(length)},
                                  {"data_out": generator.randbytes(length)}])
        outcome = host.outcome(cdb.Command(bytes(raw), **shape))
        assert not outcome.startswith("04/"), raw.hex(" ")
