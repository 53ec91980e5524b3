"""RESERVE and RELEASE, and how they and persistent reservations exclude each other."""
import struct

import pytest

from support import cdb, modes, pr
from support.outcomes import CONFLICT, GOOD, INVALID_FIELD_IN_CDB, INVALID_OPCODE
from support.pdu import Function

LEGACY = [make(size) for make in (pr.legacy_reserve, pr.legacy_release) for size in (6, 10)]
CRH = 0x10


def outcomes(host, commands):
    return {host.outcome(command) for command in commands}


@pytest.mark.parametrize("size", [6, 10])
def test_it_shuts_other_hosts_out_until_it_is_released(server, size):
    a, b = server.hosts("ab")
    guarded = [cdb.read(), cdb.write(), cdb.unit_ready(), modes.sense(modes.CONTROL), cdb.verify()]
    a.ok(pr.legacy_reserve(size))
    assert outcomes(b, [*guarded, pr.legacy_reserve(size)]) == {CONFLICT}
    assert outcomes(b, [cdb.inquiry(), cdb.report_luns(), cdb.request_sense()]) == {GOOD}
    assert outcomes(a, guarded) == {GOOD}
    a.ok(pr.legacy_release(size))
    assert outcomes(b, guarded) == {GOOD}


def test_the_holder_may_supersede_it_and_one_release_ends_it(server):
    a, b = server.hosts("ab")
    a.ok(pr.legacy_reserve(6))
    a.ok(pr.legacy_reserve(10))
    assert b.outcome(cdb.read()) == CONFLICT
    a.ok(pr.legacy_release(6))
    b.ok(cdb.read())


@pytest.mark.parametrize("size", [6, 10])
def test_a_release_from_another_host_is_good_and_changes_nothing(server, size):
    a, b = server.hosts("ab")
    b.ok(pr.legacy_release(size))
    a.ok(pr.legacy_reserve())
    b.ok(pr.legacy_release(size))
    assert b.outcome(cdb.write()) == CONFLICT


def test_it_does_not_cover_the_holders_other_path(serve):
    server = serve(ports=2)
    server.login().ok(pr.legacy_reserve())
    assert server.login(port=2).outcome(cdb.read()) == CONFLICT


@pytest.mark.parametrize("function", [Function.LOGICAL_UNIT_RESET, Function.TARGET_WARM_RESET],
                         ids=lambda function: function.name)
def test_another_hosts_reset_breaks_it(server, function):
    a, b = server.hosts("ab")
    a.ok(pr.legacy_reserve())
    b.manage(Function.CLEAR_TASK_SET)
    assert b.outcome(pr.legacy_reserve()) == CONFLICT
    b.manage(function)
    b.attentions()
    b.ok(pr.legacy_reserve())


def test_it_never_survives_a_loss_of_power(serve):
    server = serve(persist="always", on_session_loss="keep-everything")
    server.login().ok(pr.legacy_reserve())
    server.power_cycle().login("b").ok(cdb.write())


@pytest.mark.parametrize("reserved", [False, True])
def test_any_registration_makes_every_reserve_and_release_conflict(server, reserved):
    a, b, c = server.hosts("abc")
    pr.enrol(a, b)
    if reserved:
        a.ok(pr.reserve(0xA, pr.WRITE_EXCLUSIVE_REGISTRANTS))
    assert [outcomes(host, LEGACY) for host in (a, b, c)] == [{CONFLICT}] * 3
    a.ok(pr.clear(0xA))
    assert outcomes(c, LEGACY) == {GOOD}


@pytest.mark.parametrize("rule", ["on", "compatible"])
def test_it_makes_every_persistent_command_conflict_even_for_its_holder(serve, rule):
    a, b = serve(legacy_reservations=rule).hosts("ab")
    a.ok(pr.legacy_reserve())
    commands = [*(pr.reserve_in(action) for action in range(4)),
                *(pr.reserve_out(action, pr.basic_list(0, 0xA), 1) for action in range(9))]
    assert outcomes(a, commands) == outcomes(b, commands) == {CONFLICT}
    a.ok(pr.legacy_release())
    assert pr.keys(b) == []


@pytest.mark.parametrize("kind, registrant_gets", [(pr.WRITE_EXCLUSIVE, CONFLICT),
                                                   (pr.WRITE_EXCLUSIVE_REGISTRANTS, GOOD),
                                                   (pr.EXCLUSIVE_ACCESS_ALL, GOOD)])
def test_the_compatible_rule_lets_those_with_access_through_to_no_effect(
        serve, kind, registrant_gets):
    a, b, c = serve(legacy_reservations="compatible").hosts("abc")
    pr.enrol(a, b)
    assert outcomes(a, LEGACY) == {CONFLICT}
    a.ok(pr.reserve(0xA, kind))
    before = pr.snapshot(a)
    assert [outcomes(host, LEGACY) for host in (a, b, c)] == [{GOOD}, {registrant_gets}, {CONFLICT}]
    a.ok(pr.legacy_reserve())
    assert pr.snapshot(c) == before


@pytest.mark.parametrize("rule, bit", [("on", 0), ("compatible", CRH)])
def test_report_capabilities_tells_the_rule(serve, rule, bit):
    host = serve(legacy_reservations=rule).login()
    assert host.ok(pr.reserve_in(pr.REPORT_CAPABILITIES))[2] & CRH == bit


def test_when_turned_off_the_commands_do_not_exist(serve):
    host = serve(legacy_reservations="off").login()
    assert outcomes(host, LEGACY) == {INVALID_OPCODE}
    listed = set(host.ok(cdb.report_opcodes())[4::8])
    assert not listed & {command.cdb[0] for command in LEGACY}
    pr.establish(pr.WRITE_EXCLUSIVE, host)


def test_a_superseding_reserve_that_is_refused_leaves_the_old_one(server):
    a, b = server.hosts("ab")
    a.ok(pr.legacy_reserve())
    by_short_id = pr.legacy_reserve(10).with_bits(1, pr.THIRD_PARTY).with_bits(3, 7)
    by_long_id = cdb.Command(
        pr.legacy_reserve(10).with_bits(1, pr.THIRD_PARTY | pr.LONG_ID).with_bits(8, 8).cdb,
        struct.pack(">Q", 7))
    for unknown_third_party in (by_short_id, by_long_id):
        assert a.outcome(unknown_third_party).startswith("05/")
    assert (a.outcome(cdb.read()), b.outcome(cdb.read())) == (GOOD, CONFLICT)


@pytest.mark.parametrize("size", [6, 10])
def test_a_disk_has_no_elements(host, size):
    assert host.outcome(pr.legacy_reserve(size).with_bits(1, 0x01)) == INVALID_FIELD_IN_CDB
