"""Once a command that takes access away has returned GOOD, no write of the victim lands."""
import time

import pytest

from support import cdb, pr
from support.outcomes import CONFLICT, GOOD
from support.pdu import Attribute
from support.server import DISK, DISK_BLOCKS
from support.shim import RECORD
from support.waiting import QUIET

WE, WERO = pr.WRITE_EXCLUSIVE, pr.WRITE_EXCLUSIVE_REGISTRANTS
ABORTING = "preempt and abort"


def share(a, victim):
    pr.establish(WERO, a, victim)


def let_the_victim_hold(a, victim):
    pr.enrol(a, victim)
    victim.ok(pr.reserve(0xB, WE))


# For each way of taking access away: a state in which the victim may write, and what `a` sends.
FENCES = {
    ABORTING: (share, lambda a: pr.preempt_and_abort(0xA, 0xB, WERO)),
    "preempt a registrant": (share, lambda a: pr.preempt(0xA, 0xB, WERO)),
    "preempt the holder": (let_the_victim_hold, lambda a: pr.preempt(0xA, 0xB, WE)),
    "narrow the type": (share, lambda a: pr.preempt(0xA, 0xA, WE)),
    "reserve": (lambda a, victim: pr.enrol(a), lambda a: pr.reserve(0xA, WERO)),
    "legacy reserve": (lambda a, victim: None, lambda a: pr.legacy_reserve()),
}

each_fence = pytest.mark.parametrize("name", FENCES)


def scene(server, name):
    a, victim = server.hosts("ab")
    prepare, fence = FENCES[name]
    prepare(a, victim)
    victim.ok(cdb.write(0, bytes(512)))
    return a, victim, fence(a)


def settle(victim):
    """Returns once every task that the victim has sent is over."""
    victim.attentions(attribute=Attribute.ORDERED)


@each_fence
def test_a_write_that_awaits_its_data(server, name):
    a, victim, fence = scene(server, name)
    task = victim.stall()
    a.ok(fence)
    task.release()
    settle(victim)
    assert task.response is None if name == ABORTING else task.outcome != GOOD
    assert server.medium() == bytes(512)


@each_fence
def test_a_write_with_all_but_its_last_byte_received(server, name):
    a, victim, fence = scene(server, name)
    task = victim.submit(cdb.write(0, cdb.pattern(3072)), withhold=True).await_r2t()
    first = task.r2ts[0]
    task.send_data(0, first.desired_length, first.ttt)
    victim.pump_until(lambda: len(task.r2ts) == 2, "the second R2T")
    last = task.r2ts[1]
    raw = b"".join(pdu.encode()
                   for pdu in task.data_out_pdus(last.offset, last.desired_length, last.ttt))
    victim.connection.send_bytes(raw[:-1])
    a.ok(fence)
    victim.connection.send_bytes(raw[-1:])
    settle(victim)
    assert not any(server.medium(0, 3072))


@each_fence
def test_a_write_that_is_queued_behind_an_ordered_task(server, name):
    a, victim, fence = scene(server, name)
    ahead = victim.stall(0, attribute=Attribute.ORDERED)
    queued = [victim.submit(cdb.write(lba)) for lba in (1, 2, 3)]
    victim.ping()
    a.ok(fence)
    ahead.release()
    settle(victim)
    assert all(task.response is None or task.outcome != GOOD for task in queued)
    assert server.medium(0, 4) == bytes(2048)


@each_fence
@pytest.mark.parametrize("threads", [1, 2])
def test_a_write_inside_a_slow_store_holds_the_fence_back(serve_shimmed, shim, name, threads):
    server = serve_shimmed(threads=threads)
    a, victim, fence = scene(server, name)
    gate = shim.hold("write")
    task = victim.submit(cdb.write())
    gate.await_call()
    fencing = a.submit(fence)
    assert fencing.is_unanswered()
    a.ping()
    gate.release()
    assert fencing.outcome == GOOD
    assert server.medium() == cdb.pattern(), "the write is over before the fence is answered"
    settle(victim)
    assert name == ABORTING or task.outcome == GOOD, "a write that has begun cannot conflict"


def test_a_write_whose_session_is_gone_holds_it_back_too(serve_shimmed, shim):
    a, victim, fence = scene(serve_shimmed(), ABORTING)
    gate = shim.hold("write")
    victim.submit(cdb.write())
    gate.await_call()
    victim.connection.reset()
    time.sleep(QUIET)
    fencing = a.submit(fence)
    assert fencing.is_unanswered()
    gate.release()
    assert fencing.outcome == GOOD


@pytest.mark.parametrize("command", [
    pr.unregister(0xA), pr.move(0xA, 0xC, pr.transport_id("iqn.2026-12.test:c", 1)),
], ids=["unregister", "move"])
def test_a_host_that_gives_its_own_access_up_waits_for_its_own_write(serve_shimmed, shim, command):
    a, b = serve_shimmed().hosts("ab")
    pr.establish(pr.WRITE_EXCLUSIVE_ALL if command.cdb[1] == pr.REGISTER else WE, a, b)
    gate = shim.hold("write")
    a.submit(cdb.write())
    gate.await_call()
    leaving = a.submit(command)
    assert leaving.is_unanswered()
    gate.release()
    assert leaving.outcome == GOOD and a.outcome(cdb.write()) == CONFLICT


def test_a_write_that_starts_while_the_fence_is_being_saved(serve_shimmed, shim):
    server = serve_shimmed(persist="always")
    a, victim, fence = scene(server, ABORTING)
    saving, writing = shim.hold("sync", RECORD), shim.hold("write")
    fencing = a.submit(fence)
    saving.await_call()
    victim.submit(cdb.write())
    began = writing.reached.wait(QUIET)
    saving.release()
    assert not began or fencing.is_unanswered()
    writing.release()
    assert fencing.outcome == GOOD
    at_the_fence = server.medium()
    settle(victim)
    assert server.medium() == at_the_fence


def test_the_slow_write_of_a_host_that_keeps_access_does_not_hold_it_back(serve_shimmed, shim):
    server = serve_shimmed()
    a, victim, fence = scene(server, ABORTING)
    c, gate = server.login("c"), shim.hold("write")
    c.ok(pr.register(0xC))
    task = c.submit(cdb.write())
    gate.await_call()
    a.ok(fence)
    gate.release()
    assert task.outcome == GOOD


def test_a_victim_that_reads_nothing_from_its_socket_does_not_hold_it_back(server):
    a, victim, fence = scene(server, ABORTING)
    for _ in range(32):
        victim.submit(cdb.read(0, 4096))
    victim.submit(cdb.write(DISK_BLOCKS - 1), withhold=True)
    time.sleep(QUIET)
    a.ok(fence)


def test_a_read_that_has_begun_is_not_failed_by_a_later_reservation(serve_shimmed, shim):
    a, b = serve_shimmed().hosts("ab")
    gate = shim.hold("read")
    task = b.submit(cdb.read())
    gate.await_call()
    a.submit(pr.legacy_reserve()).is_unanswered()
    gate.release()
    assert task.outcome == GOOD and b.outcome(cdb.read()) == CONFLICT


@pytest.mark.parametrize("fence", [pr.preempt, pr.preempt_and_abort])
def test_a_flood_of_writes_stops_at_the_fence(serve, fence):
    server = serve(DISK, threads=2)
    a, victim = server.hosts("ab")
    pr.establish(WERO, a)
    for round_number in range(1, 21):
        victim.ok(pr.register(0xB))
        data = bytes([round_number]) * 32768
        tasks = [victim.submit(cdb.write(64 * slot, data, flags=cdb.FUA * (slot % 2)))
                 for slot in range(48)]
        a.ok(fence(0xA, 0xB, WERO))
        at_the_fence = server.medium(0, 64 * len(tasks))
        settle(victim)
        assert server.medium(0, 64 * len(tasks)) == at_the_fence
