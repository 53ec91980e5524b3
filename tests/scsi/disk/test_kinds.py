"""Disks that are large, many, read-only, removable, or have other blocks or another cache."""
import struct

import pytest

from support import blocks, cdb, modes
from support.outcomes import (GOOD, INVALID_FIELD_IN_CDB, INVALID_FIELD_IN_LIST, LBA_OUT_OF_RANGE,
                              SOFTWARE_WRITE_PROTECTED, WRITE_PROTECTED, Field)
from support.server import DISK, DISK_BLOCKS

NO_MEDIUM, REMOVAL_PREVENTED, MEDIUM_CHANGED = "02/3A/00", "05/53/02", "06/28/00"
EJECT, LOAD = cdb.start_stop_unit(2), cdb.start_stop_unit(3)
WRITERS = [cdb.write(), cdb.write_and_verify(), blocks.write_same(0, 1, cdb.pattern()),
           blocks.orwrite(0, cdb.pattern()), blocks.compare_and_write(0, bytes(512), cdb.pattern())]


def is_protected(host):
    return bool(host.ok(modes.sense(modes.CACHING))[2] & 0x80)


@pytest.mark.parametrize("cache", ["writeback", "direct"])
def test_blocks_of_4096_bytes(serve, cache):
    server = serve(block_size=4096, cache=cache)
    host, data = server.login(), cdb.pattern(8)
    assert struct.unpack(">II", host.ok(cdb.read_capacity_10())) == (DISK_BLOCKS // 8 - 1, 4096)
    host.ok(cdb.write(3, data, block_size=4096))
    host.ok(blocks.compare_and_write(3, data, data[::-1], block_size=4096))
    host.ok(blocks.write_same(4, 2, data))
    assert server.medium(24, 24) == data[::-1] + data * 2
    assert host.ok(cdb.read(4, block_size=4096)) == data


def test_a_disk_over_2_tib(serve):
    server = serve(size="3T")
    host, last = server.login(), 3 * 2**31 - 1
    assert host.ok(cdb.read_capacity_10())[:4] == b"\xff" * 4
    assert host.ok(cdb.read_capacity_16())[:8] == last.to_bytes(8, "big")
    host.ok(cdb.write(last, size=16))
    assert server.medium(last) == host.ok(cdb.read(last, size=16)) == cdb.pattern()
    assert server.medium(last % 2**32) == bytes(512)
    assert sum(count for _, count, _ in blocks.runs(host)) == last + 1


def test_more_than_256_luns(serve):
    host = serve(*["mem:1M"] * 300).login()
    report = host.ok(cdb.report_luns())
    assert [lun & 0x3FFF for lun, in struct.iter_unpack(">H6x", report[8:])] == list(range(300))
    for lun in (43, 299):
        host.attentions(lun=lun)
    host.ok(cdb.write(), lun=299)
    assert host.ok(cdb.read(), lun=299) == cdb.pattern()
    assert host.ok(cdb.read(), lun=43) == bytes(512)


def test_a_read_only_disk(serve):
    server = serve(read_only="on")
    host = server.login()
    assert is_protected(host)
    assert {host.outcome(command) for command in WRITERS} == {WRITE_PROTECTED}
    host.ok(cdb.synchronize_cache())
    assert host.ok(cdb.read()) == bytes(512)


def test_software_write_protect_binds_every_host_until_it_is_cleared(server):
    a, b = server.hosts("ab")
    modes.configure(a, b, swp=1)
    assert is_protected(b)
    assert {b.outcome(command) for command in [*WRITERS, blocks.unmap((0, 1))]} == {
        SOFTWARE_WRITE_PROTECTED}
    modes.configure(a, b, swp=0)
    assert not is_protected(b) and b.outcome(cdb.write()) == GOOD


def test_software_write_protect_stops_a_write_that_awaits_its_data(server):
    a, b = server.hosts("ab")
    task = b.stall()
    modes.configure(a, swp=1)
    assert task.release().outcome == SOFTWARE_WRITE_PROTECTED and server.medium() == bytes(512)


def test_descriptor_sense_carries_the_same_facts(host):
    modes.configure(host, d_sense=1)
    sense = host.run(blocks.compare_and_write(0, bytes(511) + b"x", bytes(512))).sense
    assert sense.is_descriptor and sense.information == 511
    assert host.run(cdb.read().with_bits(1, 0x20)).sense.field == Field("cdb", 1, 5)


def test_a_removable_disk_is_ejected_and_loaded(serve):
    a, b = serve(removable="on").hosts("ab")
    a.ok(cdb.write())
    a.ok(EJECT)
    assert b.outcome(cdb.unit_ready()) == b.outcome(cdb.read()) == NO_MEDIUM
    a.ok(LOAD)
    assert b.attentions() == [MEDIUM_CHANGED] and b.ok(cdb.read()) == cdb.pattern()


def test_a_write_does_not_land_on_a_medium_that_was_loaded_after_it_began(serve):
    server = serve(removable="on")
    a, b = server.hosts("ab")
    task = b.stall()
    a.ok(EJECT)
    a.ok(LOAD)
    assert task.release().outcome == NO_MEDIUM and server.medium() == bytes(512)


def test_any_host_can_prevent_removal_while_its_session_lasts(serve):
    server = serve(removable="on")
    a, b = server.hosts("ab")
    b.ok(blocks.prevent_removal(True))
    a.ok(blocks.prevent_removal(False))
    assert a.outcome(EJECT) == REMOVAL_PREVENTED
    server.drop(b)
    a.ok(EJECT)


def test_a_fixed_disk_cannot_be_ejected(host):
    assert host.outcome(EJECT) == INVALID_FIELD_IN_CDB


@pytest.mark.parametrize("cache, volatile", [("writeback", 1), ("writethrough", 0), ("direct", 1)])
def test_the_caching_page_tells_the_truth(serve_shimmed, shim, cache, volatile):
    host = serve_shimmed(cache=cache).login()
    assert modes.get(host, "wce") == volatile
    for command in (cdb.write(), blocks.write_same(0, 8), blocks.unmap((0, 8))):
        shim.calls.clear()
        host.ok(command)
        assert any(call.kind == "sync" and call.path == DISK for call in shim.calls) != volatile


def test_a_write_through_disk_cannot_be_given_a_cache(serve):
    host = serve(cache="writethrough").login()
    assert modes.get(host, "wce", modes.CHANGEABLE) == 0
    assert host.outcome(modes.change(host, wce=1)) == INVALID_FIELD_IN_LIST


def test_prefetch_and_the_defect_lists(host):
    host.ok(blocks.prefetch(0, 0))
    assert host.outcome(blocks.prefetch(DISK_BLOCKS, 1, 16)) == LBA_OUT_OF_RANGE
    read_defect_data = cdb.Command(struct.pack(">BxB4xHx", 0x37, 0x1B, 64), length_in=64)
    assert host.ok(read_defect_data) == b"\0\x1b\0\0"
