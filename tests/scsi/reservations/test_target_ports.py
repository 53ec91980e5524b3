"""Ignoring target ports: ALL_TG_PT, and the draft dialect's mode flag."""
import pytest

from support import cdb, pr
from support.outcomes import (CONFLICT, GOOD, INVALID_FIELD_IN_LIST, PARAMETER_LIST_LENGTH_ERROR,
                              REGISTRATIONS_PREEMPTED, REGISTRATIONS_PRESENT, Field)
from support.pdu import Function

WE, WERO = pr.WRITE_EXCLUSIVE, pr.WRITE_EXCLUSIVE_REGISTRANTS
IGNORE = pr.IGNORE_TARGET_PORT
IGNORING, PTPL = 0x01, 0x02


@pytest.fixture
def draft(serve):
    return serve(ports=2, dialect="draft")


def paths(server, host="a"):
    return [server.login(host, port=port) for port in (1, 2)]


def capabilities(host, length=64):
    return host.ok(pr.reserve_in(pr.REPORT_CAPABILITIES, length))


@pytest.mark.parametrize("dialect", ["standard", "draft"])
@pytest.mark.parametrize("register", [pr.register, pr.force_register])
def test_all_tg_pt_registers_the_initiator_port_through_every_target_port(serve, dialect, register):
    server = serve(ports=2, dialect=dialect)
    first = server.login()
    first.ok(register(0xA, flags=pr.ALL_TG_PT))
    first.ok(pr.reserve(0xA, WERO))
    server.login(port=2).ok(cdb.write())
    assert server.login(isid=2, port=2).outcome(cdb.write()) == CONFLICT
    first.ok(pr.unregister(0xA, flags=pr.ALL_TG_PT))
    assert pr.keys(first) == []


def test_with_all_tg_pt_the_holder_is_still_one_nexus(serve):
    first, second = paths(serve(ports=2))
    pr.establish(WE, first, flags=pr.ALL_TG_PT)
    assert (first.outcome(cdb.write()), second.outcome(cdb.write())) == (GOOD, CONFLICT)


def test_the_standard_dialect_has_neither_the_action_nor_the_bit(host):
    assert host.outcome(pr.set_capabilities(True)) == PARAMETER_LIST_LENGTH_ERROR
    assert host.outcome(pr.register(0xA, flags=IGNORE)) == INVALID_FIELD_IN_LIST


def test_target_ports_count_by_default(draft):
    first, second = paths(draft)
    pr.establish(WERO, first)
    assert second.outcome(cdb.write()) == CONFLICT


def test_report_capabilities_has_the_drafts_layout(draft):
    host = draft.login()
    assert capabilities(host) == bytes([0, 8, 0x03, 0, 0, 0, 0, 0])
    assert capabilities(host, 2) == bytes([0, 8])
    host.ok(pr.set_capabilities(True))
    assert capabilities(host)[3] == IGNORING
    host.ok(pr.register(0xA, flags=IGNORE | pr.APTPL))
    assert capabilities(host)[3] == IGNORING | PTPL
    host.ok(pr.force_register(0xA, flags=IGNORE))
    assert capabilities(host)[3] == IGNORING


def test_the_flag_is_one_for_the_unit_and_counts_as_no_generation(draft):
    a, b = draft.login(), draft.login("b", port=2)
    a.ok(pr.set_capabilities(True))
    assert capabilities(b)[3] == IGNORING
    b.ok(pr.set_capabilities(False))
    assert (capabilities(a)[3], pr.generation(a)) == (0, 0)


def test_while_ignoring_a_port_has_one_registration_and_holds_on_every_path(draft):
    first, second = paths(draft)
    first.ok(pr.set_capabilities(True))
    pr.establish(pr.EXCLUSIVE_ACCESS, first, flags=IGNORE)
    second.ok(cdb.write())
    second.ok(pr.register(0xAA, 0xA, flags=IGNORE))
    assert (pr.keys(first), pr.reservation(first)) == ([0xAA], (0xAA, pr.EXCLUSIVE_ACCESS))
    assert draft.login(isid=2).outcome(cdb.read()) == CONFLICT
    second.ok(pr.release(0xAA, pr.EXCLUSIVE_ACCESS))
    assert pr.reservation(first) is None


@pytest.mark.parametrize("dialect, flag", [("standard", pr.ALL_TG_PT), ("draft", IGNORE)])
def test_a_fence_reaches_every_path(serve, dialect, flag):
    server = serve(ports=2, dialect=dialect)
    a, victims = server.login(), paths(server, "b")
    if flag == IGNORE:
        a.ok(pr.set_capabilities(True))
    pr.establish(WERO, a, victims[0], flags=flag)
    tasks = [victim.stall() for victim in victims]
    a.ok(pr.preempt_and_abort(0xA, 0xB, WERO))
    for task in tasks:
        assert REGISTRATIONS_PREEMPTED in task.release().session.attentions()
        assert task.session.outcome(cdb.write()) == CONFLICT and task.response is None
    assert server.medium() == bytes(512)


@pytest.mark.parametrize("register", [pr.register, pr.force_register])
@pytest.mark.parametrize("ignoring", [False, True])
def test_a_register_must_agree_with_the_flag(draft, register, ignoring):
    host = draft.login()
    host.ok(pr.set_capabilities(ignoring))
    task = host.run(register(0xA, flags=0 if ignoring else IGNORE))
    assert (task.outcome, task.sense.field) == (INVALID_FIELD_IN_LIST, Field("list", 20, 1))
    assert pr.keys(host) == []


def test_other_actions_ignore_the_bit_and_aptpl(draft):
    host = draft.login()
    pr.enrol(host)
    host.ok(pr.reserve_out(pr.RESERVE, pr.basic_list(0xA, flags=IGNORE | pr.APTPL), WE))
    assert capabilities(host)[3] == 0


@pytest.mark.parametrize("ignoring", [False, True])
def test_the_flag_cannot_change_while_there_are_registrations(draft, ignoring):
    a, b = draft.hosts("ab")
    a.ok(pr.set_capabilities(ignoring))
    pr.enrol(a, flags=IGNORE * ignoring)
    assert b.outcome(pr.set_capabilities(not ignoring)) == REGISTRATIONS_PRESENT
    b.ok(pr.set_capabilities(ignoring))
    a.ok(pr.clear(0xA))
    b.ok(pr.set_capabilities(not ignoring))


def test_the_flag_survives_resets_and_loss_of_power_without_aptpl(draft):
    host = draft.login()
    host.ok(pr.set_capabilities(True))
    pr.enrol(host, flags=IGNORE)
    host.manage(Function.TARGET_WARM_RESET)
    host = draft.power_cycle().login()
    assert (capabilities(host)[3], pr.keys(host)) == (IGNORING, [])


def test_a_holder_on_every_path_is_one_after_a_loss_of_power_too(draft):
    host = draft.login()
    host.ok(pr.set_capabilities(True))
    pr.establish(WE, host, flags=IGNORE | pr.APTPL)
    draft.power_cycle().login(port=2).ok(cdb.write())
    assert draft.login("b").outcome(cdb.write()) == CONFLICT


def test_with_a_longer_list_the_action_is_register_and_move(draft):
    a, b = draft.hosts("ab")
    pr.establish(WE, a)
    a.ok(pr.move(0xA, 0xB, pr.port_of(b)))
    assert pr.reservation(a) == (0xB, WE)
