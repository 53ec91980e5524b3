"""PREEMPT and PREEMPT AND ABORT. What they do to writes under way is in test_barrier.py."""
import pytest

from support import cdb, modes, pr
from support.outcomes import (COMMANDS_CLEARED, CONFLICT, GOOD, INVALID_FIELD_IN_CDB,
                              INVALID_FIELD_IN_LIST, REGISTRATIONS_PREEMPTED,
                              RESERVATIONS_RELEASED, TASK_ABORTED)
from support.pdu import Attribute
from support.waiting import eventually

WE, WERO, WEAR = pr.WRITE_EXCLUSIVE, pr.WRITE_EXCLUSIVE_REGISTRANTS, pr.WRITE_EXCLUSIVE_ALL

both = pytest.mark.parametrize("preempt", [pr.preempt, pr.preempt_and_abort])


@both
@pytest.mark.parametrize("new_type, bystander_hears", [(WERO, []), (WE, [RESERVATIONS_RELEASED])])
def test_preempting_the_holder_takes_the_reservation(server, preempt, new_type, bystander_hears):
    a, b, c = server.hosts("abc")
    pr.establish(WERO, a, b, c)
    b.ok(preempt(0xB, 0xA, new_type))
    assert [host.attentions() for host in (a, b, c)] == [
        [REGISTRATIONS_PREEMPTED], [], bystander_hears]
    assert (pr.keys(a), pr.reservation(a)) == ([0xB, 0xC], (0xB, new_type))
    assert (a.outcome(cdb.write()), b.outcome(cdb.write())) == (CONFLICT, GOOD)


@both
def test_preempting_a_registrant_leaves_the_reservation(server, preempt):
    a, b, c = server.hosts("abc")
    pr.establish(WERO, a, b, c)
    b.ok(preempt(0xB, 0xC, WE))
    assert [host.attentions() for host in (a, b, c)] == [[], [], [REGISTRATIONS_PREEMPTED]]
    assert (pr.keys(a), pr.reservation(a)) == ([0xA, 0xB], (0xA, WERO))


@both
def test_without_a_reservation_it_removes_every_nexus_with_the_key(server, preempt):
    a, *victims = server.hosts("abc")
    pr.enrol(a)
    for victim in victims:
        victim.ok(pr.register(0xDEAD))
    a.ok(preempt(0xA, 0xDEAD, WE))
    assert [victim.attentions() for victim in victims] == [[REGISTRATIONS_PREEMPTED]] * 2
    assert (pr.keys(a), pr.reservation(a)) == ([0xA], None)


@both
def test_a_holder_changes_the_type_by_preempting_itself(host, preempt):
    pr.establish(WE, host)
    host.ok(preempt(0xA, 0xA, pr.EXCLUSIVE_ACCESS))
    assert (host.attentions(), pr.reservation(host)) == ([], (0xA, pr.EXCLUSIVE_ACCESS))


@both
def test_under_all_registrants_key_zero_removes_all_others(server, preempt):
    a, b, c = server.hosts("abc")
    pr.establish(WEAR, a, b, c)
    b.ok(preempt(0xB, 0xA, WE))
    assert (pr.keys(b), pr.reservation(b)) == ([0xB, 0xC], (0, WEAR))
    b.ok(preempt(0xB, 0, WE))
    assert (pr.keys(b), pr.reservation(b)) == ([0xB], (0xB, WE))
    assert c.attentions() == [REGISTRATIONS_PREEMPTED]


@both
def test_a_refused_preempt_changes_and_aborts_nothing(server, preempt):
    a, b = server.hosts("ab")
    pr.establish(WERO, a, b)
    before, task = pr.snapshot(a), a.stall()
    assert b.outcome(preempt(0xB, 0xC, WERO)) == CONFLICT
    assert b.outcome(preempt(0xB, 0, WERO)) == INVALID_FIELD_IN_LIST
    assert b.outcome(preempt(0xB, 0xA, 0)) == INVALID_FIELD_IN_CDB
    assert task.release().outcome == GOOD and pr.snapshot(a) == before


def test_an_aborted_write_gets_no_status_and_its_host_two_unit_attentions(server):
    a, b = server.hosts("ab")
    pr.establish(WERO, a, b)
    task = b.stall()
    a.ok(pr.preempt_and_abort(0xA, 0xB, WERO))
    task.release()
    assert sorted(b.attentions()) == [REGISTRATIONS_PREEMPTED, COMMANDS_CLEARED]
    assert task.is_unanswered() and b.inbox == [] and server.medium() == bytes(512)


def test_with_tas_it_gets_task_aborted_instead(server):
    a, b = server.hosts("ab")
    modes.configure(a, b, tas=1)
    pr.establish(WERO, a, b)
    task = b.stall()
    a.ok(pr.preempt_and_abort(0xA, 0xB, WERO))
    assert task.release().outcome == TASK_ABORTED
    assert b.attentions() == [REGISTRATIONS_PREEMPTED] and server.medium() == bytes(512)


def test_it_aborts_even_where_no_reservation_would_stop_the_write(server):
    a, b = server.hosts("ab")
    pr.enrol(a, b)
    task = b.stall()
    a.ok(pr.preempt_and_abort(0xA, 0xB, WERO))
    assert task.release().is_unanswered() and server.medium() == bytes(512)


def test_it_spares_other_hosts_and_the_victims_other_units(serve):
    a, b, c = serve("mem:1M", "mem:1M").hosts("abc")
    pr.establish(WERO, a, b, c)
    b.attentions(lun=1)
    spared = [a.stall(1), b.stall(lun=1), c.stall(2)]
    a.ok(pr.preempt_and_abort(0xA, 0xB, WERO))
    assert {task.release().outcome for task in spared} == {GOOD}


def test_of_two_hosts_that_fence_each_other_exactly_one_wins(serve):
    a, b = serve(threads=2).hosts("ab")
    for _ in range(10):
        pr.establish(WERO, a, b, flags=pr.APTPL)
        tasks = {0xA: a.submit(pr.preempt_and_abort(0xA, 0xB, WERO)),
                 0xB: b.submit(pr.preempt_and_abort(0xB, 0xA, WERO))}
        winner = eventually(lambda: [key for key, task in tasks.items()
                                     if not task.is_unanswered(0) and task.outcome == GOOD],
                            "a winner")[0]
        loser = tasks.pop(0xA + 0xB - winner)
        loser.session.attentions(attribute=Attribute.ORDERED)
        assert loser.response is None or loser.outcome != GOOD
        assert pr.keys(a) == [winner]
        tasks[winner].session.ok(pr.clear(winner))
