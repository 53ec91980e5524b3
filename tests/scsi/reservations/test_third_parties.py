"""Naming other ports: SPEC_I_PT, REGISTER AND MOVE and their TransportIDs."""
import struct

import pytest

from support import cdb, pr
from support.outcomes import CONFLICT, GOOD, INVALID_FIELD_IN_LIST, PARAMETER_LIST_LENGTH_ERROR
from support.session import DEFAULT_ISID, initiator_name

WE, WERO = pr.WRITE_EXCLUSIVE, pr.WRITE_EXCLUSIVE_REGISTRANTS
B, C = (pr.transport_id(initiator_name(host), DEFAULT_ISID) for host in "bc")


def with_text(text):
    return struct.pack(">BxH", 0x45, len(text)) + text


MALFORMED = {
    "no terminator": with_text(b"iqn.2026-12.test:bb,i,0x00023d000001"),
    "no isid": with_text(b"iqn.2026-12.test:b\0\0"),
    "short isid": with_text(b"iqn.2026-12.test:b,i,0x0002\0"),
    "isid not hex": with_text(b"iqn.2026-12.test:b,i,0x00023d00000g\0"),
    "no name": with_text(b",i,0x00023d000001\0\0\0"),
    "long name": pr.transport_id("iqn.2026-12.test:" + "x" * 300, 1),
    "reserved format": b"\x85" + B[1:],
    "unknown protocol": b"\x0e" + B[1:],
    "length beyond the list": B[:2] + b"\x10\x00" + B[4:],
    "cut short": B[:-4],
}


def test_spec_i_pt_registers_the_sender_and_the_named_ports(server, host):
    host.ok(pr.register_ports(0xA, [B, C]))
    assert pr.snapshot(host) == (
        1, None, {pr.Registration(0xA, port) for port in (pr.port_of(host), B, C)})
    host.ok(pr.reserve(0xA, WERO))
    server.login("b").ok(cdb.write())
    assert server.login("b", isid=2).outcome(cdb.write()) == CONFLICT


def test_a_name_without_an_isid_matches_every_port_of_that_host(server, host):
    host.ok(pr.register_ports(0xA, [pr.transport_id(initiator_name("b").upper())]))
    host.ok(pr.reserve(0xA, WERO))
    assert [server.login("b", isid=isid).outcome(cdb.write()) for isid in (1, 2)] == [GOOD, GOOD]


def test_spec_i_pt_combines_with_all_tg_pt_and_aptpl(serve):
    server = serve(ports=2)
    a = server.login()
    a.ok(pr.register_ports(0xA, [B], pr.ALL_TG_PT | pr.APTPL))
    a.ok(pr.reserve(0xA, WERO))
    server.power_cycle().login("b", port=2).ok(cdb.write())
    assert server.login("c").outcome(cdb.write()) == CONFLICT


def test_without_spec_i_pt_only_the_sender_is_registered(server):
    a, _ = server.hosts("ab")
    pr.enrol(a)
    assert pr.full_status(a) == {pr.Registration(0xA, pr.port_of(a))}


def test_spec_i_pt_is_for_register_alone(host):
    pr.enrol(host)
    before = pr.snapshot(host)
    for action in range(pr.RESERVE, pr.REGISTER_AND_IGNORE + 1):
        command = pr.reserve_out(action, pr.basic_list(0xA, 0xA, pr.SPEC_I_PT), WE)
        assert host.outcome(command) == INVALID_FIELD_IN_LIST
    assert pr.snapshot(host) == before


def test_if_one_named_port_cannot_be_registered_none_is(server):
    a, c = server.hosts("ac")
    c.ok(pr.register(0xC))
    before = pr.snapshot(a)
    assert a.outcome(pr.register_ports(0xA, [B, C])).startswith("05/")
    assert pr.snapshot(a) == before


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_transport_id_changes_nothing(server, fault):
    a, d = server.hosts("ad")
    pr.establish(WE, a)
    before = pr.snapshot(a)
    for host, command in ((d, pr.register_ports(0xD, [C, MALFORMED[fault]])),
                          (a, pr.move(0xA, 0xB, MALFORMED[fault]))):
        assert host.outcome(command) in (INVALID_FIELD_IN_LIST, PARAMETER_LIST_LENGTH_ERROR)
    assert pr.snapshot(a) == before


def test_a_list_cut_at_any_byte_changes_nothing(server):
    a, d = server.hosts("ad")
    pr.establish(WE, a)
    before = pr.snapshot(a)
    for host, whole in ((d, pr.register_ports(0xD, [B, C])), (a, pr.move(0xA, 0xB, B))):
        for length in range(len(whole.data_out)):
            command = pr.reserve_out(whole.cdb[1], whole.data_out[:length])
            assert host.outcome(command).startswith("05/"), length
    assert pr.snapshot(a) == before


@pytest.mark.parametrize("kind", [1, 3, 5, 6])
def test_a_move_makes_the_named_port_the_holder_of_the_same_type(server, kind):
    a, b = server.hosts("ab")
    pr.establish(kind, a)
    a.ok(pr.move(0xA, 0xB, B, kind=0xF))
    assert pr.snapshot(b) == (2, (0xB, kind), {pr.Registration(0xA, pr.port_of(a)),
                                               pr.Registration(0xB, B, holds=kind)})
    b.ok(cdb.write())
    assert a.outcome(cdb.write()) == (GOOD if kind in (5, 6) else CONFLICT)


def test_a_move_with_unreg_and_back(server):
    a, b = server.hosts("ab")
    pr.establish(pr.EXCLUSIVE_ACCESS, a)
    a.ok(pr.move(0xA, 0xB, B, flags=pr.UNREG))
    assert pr.keys(a) == [0xB]
    b.ok(pr.move(0xB, 0xA, pr.port_of(a), flags=pr.UNREG))
    assert (pr.keys(a), a.outcome(cdb.read()), b.outcome(cdb.read())) == ([0xA], GOOD, CONFLICT)


@pytest.mark.parametrize("key", [0xB, 0xBB])
def test_a_move_to_a_port_that_is_registered_already(server, key):
    a, b = server.hosts("ab")
    pr.establish(WE, a, b)
    a.ok(pr.move(0xA, key, B))
    assert (pr.keys(b), pr.reservation(b)) == ([0xA, key], (key, WE))


def test_a_move_names_a_target_port_too(serve):
    server = serve(ports=2)
    a = server.login()
    pr.establish(WE, a)
    a.ok(pr.move(0xA, 0xB, B, target_port=2))
    assert [server.login("b", port=port).outcome(cdb.write()) for port in (1, 2)] == [
        CONFLICT, GOOD]


@pytest.mark.parametrize("aptpl, survivor", [(pr.APTPL, (0xB, WE)), (0, None)])
def test_a_move_sets_aptpl(server, host, aptpl, survivor):
    pr.establish(WE, host, flags=pr.APTPL ^ aptpl)
    host.ok(pr.move(0xA, 0xB, B, flags=aptpl))
    assert pr.reservation(server.power_cycle().login()) == survivor


def test_only_the_single_holder_can_move(server):
    a, c, d = server.hosts("acd")
    pr.enrol(a, c)
    assert a.outcome(pr.move(0xA, 0xE, B)) != GOOD
    a.ok(pr.reserve(0xA, WERO))
    assert c.outcome(pr.move(0xB, 0xE, B)) == d.outcome(pr.move(0, 0xE, B)) == CONFLICT
    a.ok(pr.preempt(0xA, 0xA, pr.WRITE_EXCLUSIVE_ALL))
    assert a.outcome(pr.move(0xA, 0xE, B)) == CONFLICT
    assert pr.keys(a) == [0xA, 0xB]


def test_a_move_to_nowhere_is_refused(host):
    pr.establish(WE, host)
    before = pr.snapshot(host)
    for command in (pr.move(0xA, 0, B), pr.move(0xA, 0xB, pr.port_of(host)),
                    pr.move(0xA, 0xB, B, target_port=9), pr.move(0xA, 0xB, B, target_port=0)):
        assert host.outcome(command) == INVALID_FIELD_IN_LIST
    assert pr.snapshot(host) == before
