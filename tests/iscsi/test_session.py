"""Pings, logout, reinstatement, and connections that die."""
import pytest

from support import cdb, pr
from support.outcomes import GOOD
from support.pdu import NO_TAG, Opcode
from support.waiting import QUIET, eventually

CLOSE_SESSION, CLOSE_CONNECTION, REMOVE_FOR_RECOVERY = range(3)
CLOSED, NO_SUCH_CONNECTION, NO_RECOVERY = range(3)


@pytest.mark.parametrize("immediate", [True, False])
def test_a_ping_is_echoed(host, immediate):
    reply = host.ping(b"hello", immediate)
    assert (reply.data, reply.ttt, reply.exp_cmd_sn) == (b"hello", NO_TAG, host.cmd_sn)


def test_an_echo_is_cut_to_what_the_initiator_can_receive(server):
    host = server.login(MaxRecvDataSegmentLength=512)
    assert host.ping(cdb.pattern(4)).data == cdb.pattern(4)[:512]


def test_a_nop_without_a_tag_gets_no_answer(host):
    host.send(host.request(Opcode.NOP_OUT, immediate=True, itt=NO_TAG, ttt=NO_TAG))
    host.ping()
    assert host.inbox == []


def test_pings_and_other_hosts_are_served_while_the_store_hangs(serve_shimmed, shim):
    a, b = serve_shimmed().hosts("ab")
    gate = shim.hold("write")
    tasks = [a.submit(cdb.write(lba)) for lba in range(64)]
    gate.await_call()
    a.ping()
    b.ok(cdb.inquiry())
    gate.release()
    assert {task.outcome for task in tasks} == {GOOD}


@pytest.mark.parametrize("reason", [CLOSE_SESSION, CLOSE_CONNECTION])
def test_logout_ends_the_session(server, host, reason):
    assert host.logout(reason) == CLOSED
    assert host.connection.wait_closed() == []
    eventually(lambda: not server.sessions_of("a"), "the session to go")


def test_logout_does_not_wait_for_data(server, host):
    host.stall()
    assert host.logout() == CLOSED
    assert server.medium() == bytes(512)


def test_a_logout_that_cannot_be_done_leaves_the_session(host):
    assert host.logout(REMOVE_FOR_RECOVERY) == NO_RECOVERY
    assert host.logout(CLOSE_CONNECTION, cid=9) == NO_SUCH_CONNECTION
    host.ok(cdb.unit_ready())


@pytest.mark.parametrize("name", ["iqn.2026-12.test:a", "IQN.2026-12.TEST:A"])
def test_a_login_with_the_same_name_and_isid_replaces_the_session(server, host, name):
    host.stall()
    successor = server.login(name)
    assert host.connection.wait_closed() == []
    assert len(server.status()["targets"][0]["sessions"]) == 1
    assert successor.ok(cdb.read()) == bytes(512)


def test_another_isid_name_or_port_is_another_session(serve):
    server = serve(ports=2)
    sessions = [server.login(), server.login(isid=2), server.login("b"), server.login(port=2)]
    assert {session.outcome(cdb.unit_ready()) for session in sessions} == {GOOD}


def test_a_login_that_has_not_finished_replaces_nothing(server, host):
    rival = server.connect()
    rival.login_step(rival.identity(), then=None)
    host.ok(cdb.unit_ready())


@pytest.mark.parametrize("dropped_first", [False, True])
def test_reinstatement_waits_until_the_old_session_cannot_write(serve_shimmed, shim, dropped_first):
    server = serve_shimmed()
    old, gate = server.login(), shim.hold("write")
    old.submit(cdb.write(0, cdb.pattern(seed=1)))
    gate.await_call()
    if dropped_first:
        old.connection.reset()
    new = server.connect()
    new.connection.send(new.login_request(new.identity()))
    with pytest.raises(TimeoutError):
        new.connection.receive(QUIET)
    gate.release()
    new.login_response()
    new.attentions()
    new.ok(cdb.write(0, cdb.pattern(seed=2)))
    server.stop()
    assert server.medium() == cdb.pattern(seed=2)


def test_of_many_logins_at_once_for_one_port_exactly_one_remains(serve):
    server = serve(threads=2)
    rivals = [server.connect() for _ in range(8)]
    for rival in rivals:
        rival.connection.send(rival.login_request(rival.identity()))

    def is_alive(rival):
        try:
            return bool(rival.tsih or rival.login_response()) and bool(rival.ping())
        except ConnectionError:
            return False
    eventually(lambda: sum(map(is_alive, rivals)) == 1, "one session to remain")


def test_a_dead_host_is_noticed_and_a_quiet_one_is_kept(serve):
    server = serve(keepalive="2s")
    dead, quiet = server.hosts("ab")
    dead.ok(pr.legacy_reserve())
    dead.connection.go_silent()
    assert not quiet.pump_for(2, lambda: quiet.inbox)
    eventually(lambda: not server.sessions_of("a"), "the dead host's session to end")
    eventually(lambda: quiet.outcome(cdb.write()) == GOOD, "its reservation to end")


def test_connections_that_are_cut_in_mid_transfer_harm_no_other(server, host):
    for number in range(20):
        victim = server.login("b", isid=number)
        victim.stall(100)
        for _ in range(8):
            victim.submit(cdb.read(0, 2048))
        victim.connection.reset()
    eventually(lambda: not server.sessions_of("b"), "the sessions to end")
    assert host.ok(cdb.read(100)) == bytes(512)
