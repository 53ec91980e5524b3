"""Lists that are malformed or ask the impossible get the right sense, and write nothing."""
import random
import struct

import pytest

from support import cdb, pr, xcopy
from support.outcomes import GOOD, INVALID_FIELD_IN_LIST, PARAMETER_LIST_LENGTH_ERROR, Field
from support.server import DISK_BLOCKS
from support.xcopy import (COPY_ABORTED, NO_SUCH_DESCRIPTOR, UNREACHABLE, blocks, copy, copy_list,
                           device, devices, send_list)

FIRST = blocks(0, 0, 0, 1, 1)  # A good segment, which comes before the bad one.
DEVICE_AT, FIRST_AT, SECOND_AT = 16, 48, 76
HEIR = pr.transport_id("iqn.2026-12.test:a", 1)


def patched(raw, offset, new):
    return raw[:offset] + new + raw[offset + len(new):]


def refused(server, host, parameters):
    host.ok(cdb.write())
    task = host.run(send_list(parameters))
    assert task.outcome != GOOD and server.medium(1) == bytes(512)
    return task


@pytest.mark.parametrize("offset, new, outcome, field", [
    (1, b"\x08", INVALID_FIELD_IN_LIST, Field("list", 1, 4)),
    (1, b"\x18", INVALID_FIELD_IN_LIST, Field("list", 0)),
    (2, b"\xff\xe0", PARAMETER_LIST_LENGTH_ERROR, None),
    (2, b"\x00\x1f", PARAMETER_LIST_LENGTH_ERROR, None),
    (8, b"\xff\xff\xff\xf0", PARAMETER_LIST_LENGTH_ERROR, None),
    (8, b"\x00\x00\x00\x1d", PARAMETER_LIST_LENGTH_ERROR, None),
    (8, b"\x00\x00\x00\x1c\x00\x00\x00\x04", "05/26/0B", Field("list", 12)),
    (12, b"\xff\xff\xff\xff", PARAMETER_LIST_LENGTH_ERROR, None),
    (DEVICE_AT, b"\xe0", "05/26/07", Field("list", DEVICE_AT)),
    (DEVICE_AT + 1, b"\x20", NO_SUCH_DESCRIPTOR, Field("list", FIRST_AT + 4)),
    (DEVICE_AT + 1, b"\x01", "0A/0D/03", Field("list", FIRST_AT + 4)),
    (DEVICE_AT + 7, b"\x15", INVALID_FIELD_IN_LIST, Field("list", DEVICE_AT + 7)),
    (DEVICE_AT + 8, b"\x60", UNREACHABLE, Field("list", FIRST_AT + 4)),
    (DEVICE_AT + 29, b"\x00\x10\x00", INVALID_FIELD_IN_LIST, Field("list", DEVICE_AT + 29)),
    (SECOND_AT, b"\x03", "05/26/09", Field("list", SECOND_AT)),
    (SECOND_AT, b"\x15", INVALID_FIELD_IN_LIST, Field("list", SECOND_AT + 2)),
    (SECOND_AT + 2, b"\x00\x14", INVALID_FIELD_IN_LIST, Field("list", SECOND_AT + 2)),
    (SECOND_AT + 2, b"\xff\xfc", PARAMETER_LIST_LENGTH_ERROR, None),
    (SECOND_AT + 6, b"\x00\x01", NO_SUCH_DESCRIPTOR, Field("list", SECOND_AT + 6)),
    (SECOND_AT + 12, struct.pack(">Q", DISK_BLOCKS - 1), COPY_ABORTED,
     Field("list", SECOND_AT + 12)),
    (SECOND_AT + 20, b"\xff" * 8, COPY_ABORTED, Field("list", SECOND_AT + 20)),
    (SECOND_AT + 20, struct.pack(">Q", 1 << 55), COPY_ABORTED, Field("list", SECOND_AT + 20)),
], ids=lambda value: value.hex() if isinstance(value, bytes) else None)
def test_a_bad_field(launch, offset, new, outcome, field):
    server = launch("disk.img", "--size", DISK_BLOCKS * 512, "--listen", "127.0.0.1:0")
    host = server.login()
    good = copy_list(devices(host, 0), [FIRST, blocks(0, 0, 0, 8, 2)])
    task = refused(server, host, patched(good, offset, new))
    assert (task.outcome, task.sense.field) == (outcome, field)
    host.ok(send_list(good))


@pytest.mark.parametrize("offset, new, byte", [
    (26, b"\0\0", 26), (28, b"\xff\xff\xff\xfc", 28), (32, b"\x0f", 32)])
def test_a_bad_hand_back_is_found_before_the_copy(server, host, offset, new, byte):
    segment = patched(xcopy.hand_back(0, 1, 2, HEIR), offset, new)
    task = refused(server, host, copy_list(devices(host, 0), [FIRST, segment]))
    assert (task.outcome, task.sense.field.byte) == (INVALID_FIELD_IN_LIST, SECOND_AT + byte)


def test_a_list_that_is_cut_short_anywhere(server, host):
    whole = copy_list(devices(host, 0), [FIRST, FIRST])
    assert {refused(server, host, whole[:length]).outcome
            for length in range(1, len(whole))} == {PARAMETER_LIST_LENGTH_ERROR}
    host.ok(send_list(b""))


def test_a_device_that_no_segment_uses_need_not_exist(server, host):
    host.ok(cdb.write())
    host.ok(copy([*devices(host, 0), device(bytes(8))], FIRST))
    assert server.medium(1) == cdb.pattern()


def test_the_limits_that_are_reported_are_enforced(server, host):
    limits, named = xcopy.limits(host), devices(host, 0)
    most = copy_list(named * limits.devices, [FIRST] * limits.segments)
    for outcome, parameters in [
            ("05/26/06", copy_list(named * (limits.devices + 1), [FIRST])),
            ("05/26/08", copy_list(named, [FIRST] * (limits.segments + 1))),
            (PARAMETER_LIST_LENGTH_ERROR, most.ljust(16 + limits.list_bytes + 1, b"\0"))]:
        assert refused(server, host, parameters).outcome == outcome
    host.ok(send_list(most.ljust(16 + limits.list_bytes, b"\0")))


def test_mutated_lists_always_get_an_answer(serve):
    host, generator = serve("mem:1M", "mem:1M").login(), random.Random(4)
    good = copy_list(devices(host, 0, 1), [xcopy.register(1, 0), blocks(0, 0, 1, 9, 8),
                                           xcopy.hand_back(1, 0, 1, HEIR), blocks(1, 3, 0, 0, 1)])
    seen = set()
    for _ in range(1500):
        raw = bytearray(good)
        for _ in range(generator.randint(1, 3)):
            raw[generator.randrange(len(raw))] = generator.choice(
                [0, 1, 0xFF, generator.randrange(256)])
        seen.add(host.outcome(send_list(bytes(raw)))[:2])
    assert {"05", "0A"} <= seen <= {"05", "0A", "GO", "RE"}
