"""Reading, writing and verifying blocks; capacity; starting and stopping."""
import struct

import pytest

from support import cdb
from support.outcomes import GOOD, LBA_OUT_OF_RANGE, MISCOMPARE
from support.server import DISK_BLOCKS

LAST = DISK_BLOCKS - 1


def test_capacity(host):
    assert host.ok(cdb.read_capacity_10()) == struct.pack(">II", LAST, 512)
    long = host.ok(cdb.read_capacity_16())
    assert len(long) == 32 and long[:12] == struct.pack(">QI", LAST, 512)
    assert host.ok(cdb.read_capacity_16(10)) == long[:10]


@pytest.mark.parametrize("size", cdb.READ)
def test_write_and_read(server, host, size):
    for lba, blocks in ((0, 1), (4097, 7), (LAST - 2, 3)):
        data = cdb.pattern(blocks, seed=lba)
        host.ok(cdb.write(lba, data, size))
        assert host.ok(cdb.read(lba, blocks, size)) == server.medium(lba, blocks) == data
    assert server.medium(4096) == server.medium(4104) == bytes(512)


def test_a_length_of_zero_means_256_blocks_in_the_short_commands(host):
    host.ok(cdb.write(0, cdb.pattern(256), 6))
    assert host.ok(cdb.read(0, 256, 6)) == cdb.pattern(256)


@pytest.mark.parametrize("size", [10, 12, 16])
def test_a_length_of_zero_means_nothing_in_the_others(host, size):
    for command in (cdb.read(0, 0, size), cdb.write(0, b"", size), cdb.verify(0, 0, size)):
        assert host.ok(command) == b""


@pytest.mark.parametrize("size", cdb.VERIFY)
def test_verify(server, host, size):
    data = cdb.pattern(4)
    host.ok(cdb.write(8, data))
    host.ok(cdb.verify(8, 4, size))
    host.ok(cdb.verify_bytes(8, data, size))
    task = host.run(cdb.verify_bytes(8, data[:1300] + bytes([data[1300] ^ 1]) + data[1301:], size))
    assert (task.outcome, task.sense.information) == (MISCOMPARE, 1300)
    assert server.medium(8, 4) == data


@pytest.mark.parametrize("size", cdb.WRITE_AND_VERIFY)
def test_write_and_verify(server, host, size):
    for flags in (0, cdb.BYTE_CHECK):
        host.ok(cdb.write_and_verify(8, cdb.pattern(4, flags), size, flags))
        assert server.medium(8, 4) == cdb.pattern(4, flags)


def test_force_unit_access_and_synchronize_cache(host):
    host.ok(cdb.write(flags=cdb.FUA))
    assert host.ok(cdb.read(flags=cdb.FUA)) == cdb.pattern()
    for size in cdb.SYNCHRONIZE_CACHE:
        host.ok(cdb.synchronize_cache(size=size))
        host.ok(cdb.synchronize_cache(LAST, 1, size))


@pytest.mark.parametrize("size, lba", [(6, LAST), (10, LAST), (10, 2**32 - 1), (12, LAST),
                                       (16, LAST), (16, 2**55), (16, 2**64 - 1)])
def test_a_range_that_passes_the_end_is_refused_whole(server, host, size, lba):
    data = cdb.pattern(2)
    commands = [cdb.read(lba, 2, size), cdb.write(lba, data, size)]
    if size in cdb.VERIFY:
        commands += [cdb.verify(lba, 2, size), cdb.write_and_verify(lba, data, size)]
    if size in cdb.SYNCHRONIZE_CACHE:
        commands += [cdb.synchronize_cache(lba, 2, size)]
    assert {host.outcome(command) for command in commands} == {LBA_OUT_OF_RANGE}
    assert server.medium(0) == server.medium(LAST, 2) == bytes(512)


def test_a_stop_flushes_and_leaves_the_disk_to_the_other_hosts(serve_shimmed, shim):
    a, b = serve_shimmed().hosts("ab")
    shim.calls.clear()
    a.ok(cdb.start_stop_unit(start=False))
    assert [call.kind for call in shim.calls] == ["sync"]
    assert b.outcome(cdb.write()) == GOOD
    b.ok(cdb.start_stop_unit(start=True))
