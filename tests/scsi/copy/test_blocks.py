"""Block-to-block segments, inside the kernel and through a buffer."""
import errno

import pytest

from support import cdb, modes, xcopy
from support.outcomes import GOOD
from support.server import DISK
from support.xcopy import RECEIVING_UNIT, blocks, copy, devices

OTHER = "other.img"
CHUNK = 2048
DATA = cdb.pattern(3 * CHUNK + 5)
COUNT = len(DATA) // cdb.BLOCK


def read(host, lba, count, lun=0):
    return b"".join(host.ok(cdb.read(start, min(4096, lba + count - start)), lun=lun)
                    for start in range(lba, lba + count, 4096))


def copy_between(server):
    host = server.login()
    host.ok(cdb.write(7, DATA))
    return host, copy(devices(host, 0, 1), blocks(0, 7, 1, 100, COUNT))


@pytest.mark.parametrize("disks, settings", [
    ((DISK, OTHER), {}), ((DISK, OTHER), {"cache": "direct"}), ((DISK, "mem:16M"), {}),
    (("mem:16M", "mem:16M"), {"threads": 2}),
], ids=["files", "direct", "file to memory", "memory"])
def test_a_copy_between_disks(serve, disks, settings):
    server = serve(*disks, **settings)
    host, command = copy_between(server)
    host.ok(command)
    host.attentions(lun=1)
    assert read(host, 99, COUNT + 2, lun=1) == bytes(512) + DATA + bytes(512)
    assert server.disk_status(1)["counters"]["written_bytes"] == len(DATA)


@pytest.mark.parametrize("shift", [0, 1, -1, CHUNK, -CHUNK, CHUNK + 9, -CHUNK - 9, COUNT])
def test_ranges_of_one_disk_may_overlap(host, shift):
    host.ok(cdb.write(4000, DATA))
    host.ok(copy(devices(host, 0, 0), blocks(0, 4000, 1, 4000 + shift, COUNT)))
    assert read(host, 4000 + shift, COUNT) == DATA


def test_segments_run_in_order(server, host):
    host.ok(cdb.write(0, cdb.pattern(2)))
    host.ok(copy([], *(blocks(RECEIVING_UNIT, lba, RECEIVING_UNIT, lba + 2, count)
                       for lba, count in [(0, 2), (2, 2), (4, 0)])))
    assert server.medium(0, 8) == cdb.pattern(2) * 3 + bytes(1024)


def test_a_copy_leaves_the_hosts_unit_attentions_for_the_host(serve):
    host, command = copy_between(serve(DISK, OTHER))
    host.ok(command)
    assert host.attentions(lun=1) == ["06/29/00"]


def test_block_sizes_may_differ(launch, folder):
    (folder / "picket.yaml").write_text(f"""
        listen: ["127.0.0.1:0"]
        targets:
          - name: iqn.2026-12.test:copy
            disks: [{{path: {DISK}, size: 64M}}, {{path: {OTHER}, size: 64M, block_size: 4096}}]
        """)
    server = launch("--config", "picket.yaml")
    host = server.login()
    named, data = devices(host, 0, 1), cdb.pattern(16)
    host.ok(cdb.write(3, data))
    host.ok(copy(named, blocks(0, 3, 1, 1, 16), blocks(0, 3, 1, 5, 2, xcopy.COUNTS_DESTINATION),
                 blocks(1, 1, 0, 101, 2)))
    assert server.medium(8, 16, OTHER) == server.medium(40, 16, OTHER) == data
    assert server.medium(101, 16) == data
    assert host.outcome(copy(named, blocks(0, 3, 1, 20, 9))) == "0A/26/0A"
    most = xcopy.limits(host).segment_bytes // 4096
    assert host.outcome(copy(named, blocks(1, 0, 0, 0, most + 1))) == "05/26/00"
    assert server.medium(101, 16) == data
    host.ok(copy(named, blocks(1, 0, 0, 0, most)))


def test_files_are_copied_inside_the_kernel(serve_shimmed, shim):
    host, command = copy_between(serve_shimmed(DISK, OTHER))
    shim.calls.clear()
    host.ok(command)
    assert [(call.kind, call.path) for call in shim.calls] == [("copy", OTHER)] * 4


@pytest.mark.parametrize("error", [errno.EXDEV, errno.EIO])
def test_what_the_kernel_does_not_copy_is_read_and_written(serve_shimmed, shim, error):
    server = serve_shimmed(DISK, OTHER)
    host, command = copy_between(server)
    shim.fail("copy", error, OTHER)
    host.ok(command)
    assert server.medium(100, COUNT, OTHER) == DATA


@pytest.mark.parametrize("kind, error, path, outcome", [
    ("read", errno.EIO, DISK, "0A/11/00"), ("write", errno.EIO, OTHER, "0A/0C/00"),
    ("write", errno.ENOSPC, OTHER, "0A/27/07"),
])
def test_a_failing_medium_aborts_the_copy(serve_shimmed, shim, kind, error, path, outcome):
    host = serve_shimmed(DISK, OTHER).login()
    shim.fail("copy", errno.EXDEV, OTHER)
    shim.fail(kind, error, path, lba=50)
    task = host.run(copy(devices(host, 0, 1), blocks(0, 0, 1, 0, 8), blocks(0, 50, 1, 50, 8)))
    assert (task.outcome, task.sense.raw[8:12]) == (outcome, b"\0\0\0\1")
    assert xcopy.status(host) == (xcopy.FAILED, 2, 4096)


def test_many_copies_leave_buffers_for_other_commands(serve_shimmed, shim):
    server = serve_shimmed(DISK, "mem:4M", size="4M", cache="direct")
    other, hosts = server.login("z", lun=1), server.hosts("abcdefghijklm")
    gate = shim.hold("read")
    onto_itself = copy([], blocks(RECEIVING_UNIT, 0, RECEIVING_UNIT, 1, CHUNK), list_id=0,
                       flags=xcopy.NO_LIST_ID)
    tasks = [host.submit(onto_itself) for host in hosts for _ in range(32)]
    assert tasks[-1].is_unanswered()
    assert other.outcome(cdb.write(0, DATA[:CHUNK * cdb.BLOCK])) == GOOD
    gate.release()
    assert {task.outcome for task in tasks} == {GOOD}


def test_without_a_write_cache_good_means_stored(serve_shimmed, shim):
    host, command = copy_between(serve_shimmed(DISK, OTHER, cache="writethrough"))
    gate = shim.hold("sync", OTHER)
    task = host.submit(command)
    gate.await_call()
    assert task.is_unanswered()
    gate.release()
    assert task.outcome == GOOD


def test_a_write_protected_destination_stops_the_list_before_it_begins(serve):
    server = serve(DISK, OTHER)
    host = server.login()
    modes.configure(server.login("b", lun=1), swp=1)
    host.ok(cdb.write())
    assert host.outcome(copy(devices(host, 0, 1), blocks(0, 0, 0, 1, 1),
                             blocks(0, 0, 1, 0, 1))) == "0A/27/02"
    assert server.medium(1) == server.medium(0, disk=OTHER) == bytes(512)
