"""The six types: who may do what, and how a reservation begins and ends."""
import pytest

from support import cdb, modes, pr
from support.outcomes import (CONFLICT, GOOD, INVALID_FIELD_IN_CDB, INVALID_RELEASE,
                              RESERVATIONS_RELEASED)

ALL_REGISTRANTS = (pr.WRITE_EXCLUSIVE_ALL, pr.EXCLUSIVE_ACCESS_ALL)
EXCLUSIVE = (pr.WRITE_EXCLUSIVE, pr.EXCLUSIVE_ACCESS)

# What a registrant that did not reserve may do, and what an unregistered host may.
RIGHTS = {1: ("r", "r"), 3: ("", ""), 5: ("rw", "r"), 6: ("rw", ""), 7: ("rw", "r"), 8: ("rw", "")}

READS = [*(cdb.read(size=size) for size in cdb.READ), *(cdb.verify(size=s) for s in cdb.VERIFY)]
ALWAYS = [cdb.inquiry(), cdb.report_luns(), cdb.request_sense(), cdb.unit_ready(),
          cdb.read_capacity_10(), cdb.read_capacity_16(), cdb.start_stop_unit(start=True),
          *(pr.reserve_in(action) for action in range(4))]


def writes(data):
    return [*(cdb.write(0, data, size) for size in cdb.WRITE),
            *(cdb.write_and_verify(0, data, size) for size in cdb.WRITE_AND_VERIFY),
            *(cdb.synchronize_cache(size=size) for size in cdb.SYNCHRONIZE_CACHE),
            modes.select_list(b""), modes.select_list(b"", size=10)]


@pytest.mark.parametrize("kind", pr.TYPES)
def test_who_may_read_and_write(server, kind):
    hosts = server.hosts("abc")
    pr.establish(kind, *hosts[:2])
    for seed, (host, rights) in enumerate(zip(hosts, ("rw", *RIGHTS[kind]))):
        data = cdb.pattern(seed=seed)
        assert {host.outcome(command) for command in ALWAYS} == {GOOD}
        for right, commands in (("r", READS), ("w", writes(data))):
            assert {host.outcome(command) for command in commands} == {
                GOOD if right in rights else CONFLICT}
        assert (server.medium() == data) == ("w" in rights)


def test_a_stranger_cannot_stop_the_unit(server):
    a, b = server.hosts("ab")
    pr.establish(pr.WRITE_EXCLUSIVE, a)
    assert b.outcome(cdb.start_stop_unit(start=False)) == CONFLICT


def test_registrations_alone_restrict_nobody(server):
    a, b = server.hosts("ab")
    pr.enrol(a)
    b.ok(cdb.write())


@pytest.mark.parametrize("kind", pr.TYPES)
def test_only_a_holder_may_repeat_the_reservation_and_only_as_it_is(server, kind):
    a, b = server.hosts("ab")
    pr.establish(kind, a, b)
    before = pr.snapshot(a)
    assert before[1] == (0 if kind in ALL_REGISTRANTS else 0xA, kind)
    a.ok(pr.reserve(0xA, kind))
    assert b.outcome(pr.reserve(0xB, kind)) == (GOOD if kind in ALL_REGISTRANTS else CONFLICT)
    assert {a.outcome(pr.reserve(0xA, other)) for other in pr.TYPES if other != kind} == {CONFLICT}
    assert pr.snapshot(a) == before


def test_an_unknown_type_or_scope_is_refused(host):
    pr.enrol(host)
    for scope, kind in [(0, 0), (0, 2), (0, 4), (0, 9), (1, 1), (2, 1)]:
        task = host.run(pr.reserve_out(pr.RESERVE, pr.basic_list(0xA), kind, scope))
        assert (task.outcome, task.sense.field.byte) == (INVALID_FIELD_IN_CDB, 2)
    assert pr.reservation(host) is None


@pytest.mark.parametrize("kind", pr.TYPES)
def test_release_tells_the_registrants_that_had_access(server, kind):
    a, b, c = server.hosts("abc")
    pr.establish(kind, a, b)
    a.ok(pr.release(0xA, kind))
    told = [] if kind in EXCLUSIVE else [RESERVATIONS_RELEASED]
    assert [host.attentions() for host in (a, b, c)] == [[], told, []]
    assert (pr.reservation(c), pr.keys(c)) == (None, [0xA, 0xB])
    c.ok(cdb.write())


def test_a_release_that_releases_nothing(server):
    a, b = server.hosts("ab")
    pr.enrol(a, b)
    a.ok(pr.release(0xA, pr.WRITE_EXCLUSIVE))
    a.ok(pr.reserve(0xA, pr.WRITE_EXCLUSIVE))
    b.ok(pr.release(0xB, pr.WRITE_EXCLUSIVE))
    assert a.outcome(pr.release(0xA, pr.EXCLUSIVE_ACCESS)) == INVALID_RELEASE
    assert pr.reservation(b) == (0xA, pr.WRITE_EXCLUSIVE)


@pytest.mark.parametrize("kind", [1, 3, 5, 6])
def test_the_reservation_goes_when_its_holder_unregisters(server, kind):
    a, b = server.hosts("ab")
    pr.establish(kind, a, b)
    a.ok(pr.unregister(0xA))
    assert b.attentions() == ([] if kind in EXCLUSIVE else [RESERVATIONS_RELEASED])
    assert pr.reservation(b) is None


@pytest.mark.parametrize("kind", ALL_REGISTRANTS)
def test_an_all_registrants_reservation_stays_until_the_last_one_leaves(server, kind):
    a, b = server.hosts("ab")
    pr.establish(kind, a)
    b.ok(pr.register(0xB))
    assert {entry.holds for entry in pr.full_status(a)} == {kind}
    a.ok(pr.unregister(0xA))
    assert pr.reservation(b) == (0, kind) and a.outcome(cdb.write()) == CONFLICT
    b.ok(pr.unregister(0xB))
    assert pr.reservation(b) is None


def test_of_hosts_that_reserve_at_once_exactly_one_wins(serve):
    hosts = serve(threads=2).hosts("abcdef")
    pr.enrol(*hosts, flags=pr.APTPL)
    tasks = {key: host.submit(pr.reserve(key, pr.WRITE_EXCLUSIVE))
             for key, host in enumerate(hosts, 0xA)}
    (winner,) = [key for key, task in tasks.items() if task.outcome != CONFLICT]
    assert pr.reservation(hosts[0]) == (winner, pr.WRITE_EXCLUSIVE)
