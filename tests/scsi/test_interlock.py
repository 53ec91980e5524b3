"""Interlocking BUSY, TASK SET FULL and RESERVATION CONFLICT, in the draft and ratified forms."""
import pytest

from support import cdb, modes, pr
from support.outcomes import (ACA_ACTIVE, BUSY, BUSY_REPORTED, CONFLICT, CONFLICT_REPORTED, GOOD,
                              INVALID_FIELD_IN_LIST, INVALID_OPCODE, MODES_CHANGED, PREVIOUS_BUSY,
                              PREVIOUS_CONFLICT, PREVIOUS_TASK_SET_FULL, TASK_SET_FULL,
                              TASK_SET_FULL_REPORTED)
from support.pdu import Attribute, Function

PLAIN, RCINTLCK, KEEP_ATTENTIONS, RAISE_ATTENTIONS = range(4)
DEPTH = 8


# Each makes the unit reject b's next write, and returns a function that ends the cause.

def cause_conflict(a, b):
    pr.establish(pr.WRITE_EXCLUSIVE, a)
    return lambda: a.ok(pr.release(0xA, pr.WRITE_EXCLUSIVE))


def cause_full_set(a, b):
    for lba in range(100, 100 + DEPTH):
        b.stall(lba)
    return lambda: b.manage(Function.ABORT_TASK_SET)


def cause_busy(a, b):
    modes.configure(a, b, tst=0)
    assert a.outcome(cdb.unknown(), naca=True) == INVALID_OPCODE
    return lambda: a.manage(Function.CLEAR_ACA)


CAUSES = {CONFLICT: cause_conflict, TASK_SET_FULL: cause_full_set, BUSY: cause_busy}
REPORTED = {CONFLICT: CONFLICT_REPORTED, TASK_SET_FULL: TASK_SET_FULL_REPORTED, BUSY: BUSY_REPORTED}
PREVIOUS = {CONFLICT: PREVIOUS_CONFLICT, TASK_SET_FULL: PREVIOUS_TASK_SET_FULL, BUSY: PREVIOUS_BUSY}


@pytest.fixture
def server(serve):
    return serve(dialect="draft", queue_depth=DEPTH)


def hosts_with(server, interlock):
    a, b = server.hosts("ab")
    modes.configure(a, b, interlock=interlock)
    return a, b


def pipeline(host, **options):
    with host.connection.batch():
        tasks = [host.submit(cdb.write(), **options)]
        tasks += [host.submit(command, **options) for command in (cdb.read(), cdb.write(1))]
    return [task.outcome for task in tasks]


@pytest.mark.parametrize("interlock", [PLAIN, KEEP_ATTENTIONS])
@pytest.mark.parametrize("status", CAUSES)
def test_without_the_interlock_the_status_is_plain(server, status, interlock):
    a, b = hosts_with(server, interlock)
    end_cause = CAUSES[status](a, b)
    assert b.outcome(cdb.write()) == status
    end_cause()
    b.ok(cdb.write())


@pytest.mark.parametrize("status", CAUSES)
def test_rcintlck_reports_it_as_a_check_condition(server, status):
    a, b = hosts_with(server, RCINTLCK)
    end_cause = CAUSES[status](a, b)
    assert b.outcome(cdb.write()) == REPORTED[status]
    end_cause()
    b.ok(cdb.write())


@pytest.mark.parametrize("status", [CONFLICT, TASK_SET_FULL])
def test_rcintlck_with_naca_stops_the_commands_behind(server, status):
    a, b = hosts_with(server, RCINTLCK)
    end_cause = CAUSES[status](a, b)
    assert pipeline(b, naca=True) == [REPORTED[status], ACA_ACTIVE, ACA_ACTIVE]
    end_cause()
    assert b.outcome(cdb.write()) == ACA_ACTIVE and server.medium(0, 2) == bytes(1024)
    b.manage(Function.CLEAR_ACA)
    assert pipeline(b, naca=True) == [GOOD] * 3


def test_rcintlck_is_refused_in_the_standard_dialect(serve):
    host = serve().login()
    task = host.run(modes.change(host, interlock=RCINTLCK))
    assert (task.outcome, task.sense.field.byte) == (INVALID_FIELD_IN_LIST, 8)
    assert modes.get(host, "interlock") == PLAIN


def test_a_saved_rcintlck_does_not_come_back_in_the_standard_dialect(server, host):
    modes.configure(host, save=True, interlock=RCINTLCK)
    assert modes.get(server.power_cycle().login(), "interlock") == RCINTLCK
    assert modes.get(server.power_cycle(dialect="standard").login(), "interlock") == PLAIN


def test_rcintlck_covers_every_conflict_with_a_persistent_reservation(server):
    a, b = hosts_with(server, RCINTLCK)
    assert b.outcome(pr.reserve(0xB, pr.EXCLUSIVE_ACCESS)) == CONFLICT_REPORTED
    pr.establish(pr.EXCLUSIVE_ACCESS, a, b)
    for host, command in [
        (b, cdb.read()), (b, cdb.write()), (b, pr.reserve(0xB, pr.EXCLUSIVE_ACCESS)),
        (a, pr.reserve(0xA, pr.WRITE_EXCLUSIVE)), (b, pr.preempt(0xB, 0xC, pr.EXCLUSIVE_ACCESS)),
        (b, pr.clear(0xC)), (a, pr.legacy_reserve()), (a, pr.legacy_release()),
    ]:
        assert host.outcome(command) == CONFLICT_REPORTED, command.cdb.hex()


def test_rcintlck_covers_every_conflict_with_a_legacy_reservation(server):
    a, b = hosts_with(server, RCINTLCK)
    a.ok(pr.legacy_reserve())
    for host, command in [(b, cdb.unit_ready()), (b, pr.legacy_reserve(10)),
                          (a, pr.reserve_in(pr.READ_KEYS)), (a, pr.register(0xA))]:
        assert host.outcome(command) == CONFLICT_REPORTED, command.cdb.hex()


def test_rcintlck_covers_a_conflict_found_at_the_second_check(server):
    a, b = hosts_with(server, RCINTLCK)
    task = b.stall(naca=True)
    cause_conflict(a, b)
    assert task.release().outcome == CONFLICT_REPORTED
    assert b.outcome(cdb.read()) == ACA_ACTIVE


@pytest.mark.parametrize("tst", [0, 1])
def test_the_aca_of_a_conflict_never_locks_the_holder_out(server, tst):
    a, b = hosts_with(server, RCINTLCK)
    modes.configure(a, b, tst=tst)
    cause_conflict(a, b)
    under_way = a.stall(5)
    assert b.outcome(cdb.write(), naca=True) == CONFLICT_REPORTED
    assert b.outcome(cdb.read()) == ACA_ACTIVE
    assert under_way.release().outcome == GOOD
    a.ok(cdb.write(), naca=True)


def test_tasks_that_an_aca_has_blocked_do_not_hold_the_holder_back(server):
    a, b = hosts_with(server, RCINTLCK)
    modes.configure(a, b, tst=0)
    b.stall(5, attribute=Attribute.ORDERED)
    a.ok(pr.legacy_reserve(), attribute=Attribute.HEAD_OF_QUEUE)
    assert b.outcome(cdb.write(), naca=True, attribute=Attribute.HEAD_OF_QUEUE) == CONFLICT_REPORTED
    a.ok(cdb.write())


@pytest.mark.parametrize("dialect", ["standard", "draft"])
@pytest.mark.parametrize("interlock", [KEEP_ATTENTIONS, RAISE_ATTENTIONS])
def test_a_unit_attention_stays_until_request_sense(serve, dialect, interlock):
    a, b = serve(dialect=dialect).hosts("ab")
    modes.configure(a, interlock=interlock)
    assert pipeline(b) == [MODES_CHANGED] * 3
    assert b.attentions() == [MODES_CHANGED]
    b.ok(cdb.write())


@pytest.mark.parametrize("status", CAUSES)
def test_a_rejection_raises_one_unit_attention_for_its_nexus(server, status):
    a, b = hosts_with(server, RAISE_ATTENTIONS)
    end_cause = CAUSES[status](a, b)
    first, *behind = pipeline(b)
    assert first == status and set(behind) <= {status, PREVIOUS[status]}
    end_cause()
    assert pipeline(b) == [PREVIOUS[status]] * 3 and server.medium(0, 2) == bytes(1024)
    assert (a.attentions(), b.attentions()) == ([], [PREVIOUS[status]])
    b.ok(cdb.write())


def test_a_queued_command_does_not_run_after_the_one_ahead_was_rejected(server):
    a, b = hosts_with(server, RAISE_ATTENTIONS)
    ahead, behind = b.stall(attribute=Attribute.ORDERED), b.submit(cdb.read())
    b.ping()
    cause_conflict(a, b)
    assert (ahead.release().outcome, behind.outcome) == (CONFLICT, PREVIOUS_CONFLICT)
