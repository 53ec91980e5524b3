"""REGISTER, REGISTER AND IGNORE EXISTING KEY, CLEAR, and what PERSISTENT RESERVE IN reports."""
import pytest

from support import cdb, pr
from support.outcomes import (CONFLICT, GOOD, PARAMETER_LIST_LENGTH_ERROR, RESERVATIONS_PREEMPTED,
                              TOO_MANY_REGISTRATIONS)

WE = pr.WRITE_EXCLUSIVE


def test_a_new_disk_has_nothing(host):
    assert pr.snapshot(host) == (0, None, set()) and pr.keys(host) == []


def test_a_key_is_registered_changed_and_removed(host):
    for old, new in ((0, 0xA), (0xA, 2**64 - 1), (2**64 - 1, 0)):
        host.ok(pr.register(new, old))
        assert pr.keys(host) == ([new] if new else [])
    assert pr.generation(host) == 3


def test_register_needs_the_right_old_key_and_its_sibling_does_not(host):
    assert host.outcome(pr.register(0xA, old_key=0xB)) == CONFLICT
    host.ok(pr.register(0xA))
    assert host.outcome(pr.register(0xC)) == host.outcome(pr.register(0xC, 0xB)) == CONFLICT
    host.ok(pr.reserve_out(pr.REGISTER_AND_IGNORE, pr.basic_list(0xBAD, 0xC)))
    assert pr.keys(host) == [0xC]


def test_register_ignores_scope_and_type_and_any_reservation(server):
    a, b = server.hosts("ab")
    pr.establish(pr.EXCLUSIVE_ACCESS, a)
    b.ok(pr.reserve_out(pr.REGISTER, pr.basic_list(0, 0xB), kind=0xF, scope=0xF))
    assert (pr.keys(b), pr.reservation(b)) == ([0xA, 0xB], (0xA, pr.EXCLUSIVE_ACCESS))


def test_a_registration_belongs_to_a_name_an_isid_and_a_target_port(serve):
    server = serve(ports=2)
    a = server.login(isid=0x800000000100)
    pr.establish(WE, a)
    for stranger in (server.login(isid=0x800000000101), server.login(isid=0x810000000100),
                     server.login("b", isid=a.isid), server.login(isid=a.isid, port=2)):
        assert stranger.outcome(cdb.write()) == stranger.outcome(pr.clear(0xA)) == CONFLICT


@pytest.mark.parametrize("name", ["iqn.2026-12.test:a", "IQN.2026-12.Test:A"])
def test_the_holder_still_holds_after_its_connection_drops(server, host, name):
    pr.establish(WE, host)
    server.drop(host)
    assert server.login("b").outcome(cdb.write()) == CONFLICT
    server.login(name).ok(cdb.write())


def test_the_reservation_follows_the_holders_new_key(host):
    pr.establish(WE, host)
    host.ok(pr.register(0xAA, 0xA))
    assert pr.reservation(host) == (0xAA, WE)


@pytest.mark.parametrize("key", [0, 0xA])
def test_an_unregistered_nexus_can_only_register(server, key):
    a, b = server.hosts("ab")
    pr.enrol(a)
    before = pr.snapshot(a)
    for command in (pr.reserve(key, WE), pr.release(key, WE), pr.clear(key),
                    pr.preempt(key, 0xA, WE), pr.preempt_and_abort(key, 0xA, WE)):
        assert b.outcome(command) == CONFLICT
    assert pr.snapshot(a) == before


def test_every_action_checks_the_senders_key(server):
    a, b = server.hosts("ab")
    pr.establish(WE, a, b)
    before = pr.snapshot(a)
    for command in (pr.reserve(0xB, WE), pr.release(0xB, WE), pr.clear(0xB),
                    pr.preempt(0xB, 0xB, WE), pr.move(0xB, 0xC, pr.port_of(b))):
        assert a.outcome(command) == CONFLICT
    assert pr.snapshot(a) == before


def test_clear_removes_everything_and_tells_the_other_registrants(server):
    a, b, c = server.hosts("abc")
    pr.establish(WE, a, b)
    b.ok(pr.clear(0xB))
    assert [host.attentions() for host in (a, b, c)] == [[RESERVATIONS_PREEMPTED], [], []]
    assert pr.snapshot(c) == (3, None, set())


def test_which_actions_count_as_a_generation(server):
    a, b = server.hosts("ab")
    b.ok(pr.register(0xB))
    for command, step in [(pr.register(0xA), 1), (pr.force_register(0xA), 1),
                          (pr.reserve(0xA, WE), 0), (pr.release(0xA, WE), 0), (pr.clear(0xBAD), 0),
                          (pr.preempt(0xA, 0xB, WE), 1), (pr.clear(0xA), 1)]:
        before = pr.generation(a)
        a.run(command)
        assert pr.generation(a) == before + step, command.cdb.hex()


def test_read_full_status(serve):
    server = serve(ports=2)
    a, b = server.login(), server.login("b", isid=0x80ABCDEF0102, port=2)
    pr.establish(pr.EXCLUSIVE_ACCESS_REGISTRANTS, a, b)
    assert pr.full_status(b) == {
        pr.Registration(0xA, pr.port_of(a), holds=pr.EXCLUSIVE_ACCESS_REGISTRANTS),
        pr.Registration(0xB, pr.port_of(b), target_port=2)}


def test_report_capabilities(host):
    def capabilities():
        return host.ok(pr.reserve_in(pr.REPORT_CAPABILITIES))
    length, flags, state, types = capabilities()[:2], *capabilities()[2:4], capabilities()[4:]
    assert (length, types) == (b"\0\x08", b"\xea\x01\0\0")
    assert flags == 0x8D, "RLR_C, SIP_C, ATP_C and PTPL_C"
    assert state & 0x81 == 0x80, "TMV without PTPL_A"
    host.ok(pr.register(0xA, flags=pr.APTPL))
    assert capabilities()[3] & 0x01


def test_a_short_allocation_cuts_the_data_but_not_its_length(host):
    pr.establish(WE, host)
    for action in range(4):
        whole = host.ok(pr.reserve_in(action))
        for length in (0, 3, 8, 11):
            assert host.ok(pr.reserve_in(action, length)) == whole[:length]


@pytest.mark.parametrize("length", [0, 8, 23, 25, 4096])
def test_a_list_of_the_wrong_length_changes_nothing(host, length):
    pr.enrol(host)
    before = pr.snapshot(host)
    parameters = pr.basic_list(0xA, 0xB).ljust(length, b"\0")[:length]
    for action in range(pr.REGISTER_AND_IGNORE + 1):
        assert host.outcome(pr.reserve_out(action, parameters, WE)) == PARAMETER_LIST_LENGTH_ERROR
    assert pr.snapshot(host) == before


def test_a_list_that_is_shorter_than_its_cdb_says_changes_nothing(host):
    whole = pr.register(0xA)
    assert host.outcome(cdb.Command(whole.cdb, whole.data_out[:16])).startswith("05/")
    assert pr.keys(host) == []


def test_there_is_room_for_4096_registrations_and_a_limit_beyond(server):
    outcomes = []
    while len(outcomes) < 64 and TOO_MANY_REGISTRATIONS not in outcomes:
        host = server.login(f"host-{len(outcomes)}")
        ports = [pr.transport_id(host.name, isid) for isid in range(1023)]
        outcomes.append(host.outcome(pr.register_ports(0xA, ports)))
    assert outcomes[:4] == [GOOD] * 4 and outcomes[-1] == TOO_MANY_REGISTRATIONS
    listed = int.from_bytes(host.ok(pr.reserve_in(pr.READ_KEYS, 8))[4:], "big") // 8
    assert listed == 1024 * outcomes.count(GOOD)


def test_hosts_that_register_at_once_all_succeed(serve):
    hosts = serve(threads=2).hosts([f"host-{number}" for number in range(16)])
    tasks = [host.submit(pr.register(key, flags=pr.APTPL)) for key, host in enumerate(hosts, 1)]
    assert {task.outcome for task in tasks} == {GOOD}
    assert (pr.keys(hosts[0]), pr.generation(hosts[0])) == (list(range(1, 17)), 16)
