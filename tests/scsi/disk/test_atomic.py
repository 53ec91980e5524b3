"""COMPARE AND WRITE and ORWRITE, which are atomic against every host on every thread."""
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import blocks, cdb, pr
from support.outcomes import CONFLICT, GOOD, INVALID_FIELD_IN_CDB, MISCOMPARE
from support.server import DISK

ZERO = bytes(512)
each_crew = pytest.mark.parametrize("threads", [1, 3])


def counter(value):
    return value.to_bytes(512, "big")


def test_it_writes_only_over_what_it_expects(server, host):
    host.ok(blocks.compare_and_write(7, ZERO * 2, cdb.pattern(2)))
    expected = bytearray(cdb.pattern(2))
    expected[700] ^= 1
    task = host.run(blocks.compare_and_write(7, bytes(expected), ZERO * 2))
    assert (task.outcome, task.sense.information) == (MISCOMPARE, 700)
    assert server.medium(7, 2) == cdb.pattern(2)


@pytest.mark.parametrize("expected", [b"", ZERO * 2])
def test_data_of_the_wrong_length_is_refused(server, host, expected):
    command = blocks.compare_and_write(0, expected, cdb.pattern())
    assert host.outcome(command) == INVALID_FIELD_IN_CDB
    assert server.medium() == ZERO


@each_crew
@pytest.mark.parametrize("disk", [DISK, "mem:16M"])
def test_eight_hosts_lose_no_increment(serve, disk, threads):
    hosts = serve(disk, threads=threads).hosts("abcdefgh")

    def increment(host):
        for _ in range(50):
            for _ in range(10000):
                value = int.from_bytes(host.ok(cdb.read()), "big")
                update = blocks.compare_and_write(0, counter(value), counter(value + 1))
                outcome = host.outcome(update)
                if outcome != MISCOMPARE:
                    break
            assert outcome == GOOD

    with ThreadPoolExecutor(len(hosts)) as pool:
        list(pool.map(increment, hosts))
    assert hosts[0].ok(cdb.read()) == counter(8 * 50)


@each_crew
def test_eight_hosts_lose_no_bit(serve, threads):
    hosts = serve(threads=threads).hosts("abcdefgh")
    tasks = [host.submit(blocks.orwrite(lba, bytes([1 << bit]) * 512))
             for lba in range(32) for bit, host in enumerate(hosts)]
    assert {task.outcome for task in tasks} == {GOOD}
    assert hosts[0].ok(cdb.read(0, 32)) == b"\xff" * 32 * 512


@each_crew
@pytest.mark.parametrize("rival", [
    cdb.write(9, ZERO * 2), blocks.write_same(0, 16), blocks.unmap((10, 1)), cdb.read(10),
], ids=["write", "write same", "unmap", "read"])
def test_an_overlapping_command_waits_and_others_do_not(serve_shimmed, shim, threads, rival):
    a, b = serve_shimmed(threads=threads).hosts("ab")
    gate = shim.hold("read", lba=10)
    update = a.submit(blocks.compare_and_write(10, ZERO, cdb.pattern()))
    gate.await_call()
    waiting = b.submit(rival)
    b.ok(cdb.write(100))
    assert waiting.is_unanswered()
    gate.release()
    assert update.outcome == waiting.outcome == GOOD
    assert waiting.data == cdb.pattern() if rival.length_in else b.ok(cdb.read(10)) == ZERO


@each_crew
def test_it_waits_for_a_write_that_began_first(serve_shimmed, shim, threads):
    a, b = serve_shimmed(threads=threads).hosts("ab")
    gate = shim.hold("write")
    write = b.submit(cdb.write(10))
    gate.await_call()
    update = a.submit(blocks.compare_and_write(10, ZERO, counter(1)))
    assert update.is_unanswered()
    gate.release()
    assert (write.outcome, update.outcome) == (GOOD, MISCOMPARE)


def test_a_fence_between_the_comparison_and_the_write(serve_shimmed, shim):
    server = serve_shimmed()
    a, victim = server.hosts("ab")
    gate = shim.hold("read")
    update = victim.submit(blocks.compare_and_write(0, ZERO, cdb.pattern()))
    gate.await_call()
    pr.establish(pr.WRITE_EXCLUSIVE, a)
    gate.release()
    assert update.outcome == CONFLICT and server.medium() == ZERO
