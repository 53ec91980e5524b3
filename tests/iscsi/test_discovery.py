"""SendTargets, and the portals that it lists."""
import socket

import pytest

from support import cdb
from support.pdu import CONTINUE, FINAL, NO_TAG, Opcode, decode_keys

DEFAULT_TARGET = "iqn.2026-12.io.picket:disks"


def addresses(pairs):
    return [value for key, value in pairs if key == "TargetAddress"]


def test_lists_the_target_with_every_portal(serve):
    server = serve(ports=2)
    (_, first), (_, second) = server.portals
    for port in (1, 2):
        pairs = server.discover(port)
        assert pairs[0] == ("TargetName", DEFAULT_TARGET)
        assert sorted(addresses(pairs)) == sorted([f"127.0.0.1:{first},1", f"127.0.0.1:{second},2"])


def test_gives_the_advertised_address(serve):
    assert addresses(serve(advertise="127.0.0.9:4000").discover()) == ["127.0.0.9:4000,1"]


def test_a_chosen_tag_is_the_portal_group_tag(launch):
    server = launch("mem:1M", "--listen", "127.0.0.1:0,7")
    assert addresses(server.discover())[0].endswith(",7")
    assert server.login().keys["TargetPortalGroupTag"] == "7"


def test_ipv6(launch, io):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    server = launch("mem:1M", "--listen", "[::1]:0", "--set", f"io={io}")
    port = server.portals[0][1]
    assert server.urls == [f"iscsi://[::1]:{port}/{DEFAULT_TARGET}/0"]
    assert addresses(server.discover()) == [f"[::1]:{port},1"]
    assert server.login().ok(cdb.read()) == bytes(512)


def test_a_long_answer_continues_over_several_pdus(serve):
    pairs = serve(ports=40).discover(MaxRecvDataSegmentLength=512)
    assert len(set(addresses(pairs))) == 40


def test_a_request_may_continue_over_several_pdus(server):
    session = server.connect(target=None).login()
    first = session.request(Opcode.TEXT_REQUEST, b"SendTar", flags=CONTINUE, ttt=NO_TAG)
    pause = session.reply_to(session.send(first))
    assert not pause.data and not pause.flags & FINAL and pause.ttt != NO_TAG
    rest = session.request(Opcode.TEXT_REQUEST, b"gets=All\0", itt=first.itt, ttt=pause.ttt)
    assert decode_keys(session.reply_to(session.send(rest)).data) == server.discover()


def test_one_target_can_be_asked_for_by_name(server):
    session = server.connect(target=None).login()
    assert session.text({"SendTargets": server.target}) == server.discover()
    assert session.text({"SendTargets": "iqn.2026-12.test:other"}) == []


def test_a_normal_session_can_ask_for_its_own_target(server, host):
    assert host.text({"SendTargets": ""}) == server.discover()


def test_an_unknown_text_key_is_not_understood(host):
    assert host.text({"X-com.example.key": "1"}) == [("X-com.example.key", "NotUnderstood")]


def test_a_discovery_session_cannot_reach_a_disk(server):
    session = server.connect(target=None).login()
    session.submit(cdb.write())
    session.expect_refusal()
    assert server.medium() == bytes(512)


def test_a_discovery_session_logs_out(server):
    session = server.connect(target=None).login()
    assert session.logout() == 0
    assert session.connection.wait_closed() == []


def test_a_discovery_session_leaves_a_normal_one_with_its_isid_alone(server, host):
    server.discover()
    host.ok(cdb.unit_ready())
