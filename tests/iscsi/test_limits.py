"""Each limit of the transport admits its last, and refuses the next at little cost."""
import contextlib
import resource

import pytest

from support import cdb, gauges, pr
from support.connection import Closed
from support.gauges import cheaply
from support.outcomes import CONFLICT
from support.pdu import (CONTINUE, NO_TAG, LoginStatus, Opcode, RejectReason, Stage, encode_keys)
from support.session import LoginRefused
from support.waiting import eventually


def refusal_of(attempt):
    with pytest.raises(LoginRefused) as refusal:
        attempt()
    return refusal.value.status


def test_sessions(serve):
    server = serve(max_sessions=3)
    a, b, _ = server.hosts("abc")
    with cheaply(server):
        assert refusal_of(lambda: server.login("d")) == LoginStatus.OUT_OF_RESOURCES
    assert "max_sessions" in server.log
    assert server.discover()
    server.login("a").ok(cdb.read())  # Taking a session's place needs no room.
    server.drop(b)
    server.login("d").ok(cdb.read())


def test_logins_in_progress(serve):
    gauges.allow_many_sockets()
    server = serve(login_timeout="1h")
    host = server.login()
    with cheaply(server):
        crowd = [server.connect(f"slow-{number}") for number in range(1024)]
        server.login("b").ok(cdb.read())
        crowd[0].connection.wait_closed()
    assert "too many logins" in server.log
    crowd[1].login()
    host.ping()


def test_the_rounds_of_a_login(server):
    session = server.connect()
    session.login_step(session.identity(), then=None)
    with cheaply(server):
        for _ in range(255):
            session.login_step({}, then=None)
        assert refusal_of(lambda: session.login_step({})) == LoginStatus.INITIATOR_ERROR


def log_in_with(session, text):
    pieces = [text[start:start + 8192] for start in range(0, len(text), 8192)]
    for piece in pieces[:-1]:
        session.login_step(piece, flags=CONTINUE | Stage.OPERATIONAL << 2)
    session.login_step(pieces[-1])
    session.finish_login()


@pytest.mark.parametrize("limit, text", [
    pytest.param(65536, lambda own, count: (own + b"X-a=").ljust(count - 1, b"v") + b"\0",
                 id="bytes"),
    pytest.param(512, lambda own, count: own + encode_keys(
        {f"X-{number}": 1 for number in range(count - own.count(0))}), id="keys"),
    pytest.param(63, lambda own, count: own + b"X-".ljust(count, b"k") + b"=1\0", id="key length"),
    pytest.param(223, lambda own, count: own.replace(
        b"iqn.2026-12.test:a", b"iqn.2026-12.test:".ljust(count, b"a")), id="name length"),
])
def test_login_text(server, limit, text):
    within, beyond = server.connect(), server.connect()
    own = encode_keys(within.identity())
    with cheaply(server):
        log_in_with(within, text(own, limit))
        assert refusal_of(
            lambda: log_in_with(beyond, text(own, limit + 1))) == LoginStatus.INITIATOR_ERROR


def test_the_text_of_a_request(server, host):
    with cheaply(server):
        host.send(host.request(Opcode.TEXT_REQUEST, b"X-a=" + b"v" * 65532 + b"\0", ttt=NO_TAG))
        assert host.expect_reject().reason == RejectReason.OUT_OF_RESOURCES
    assert host.text({"X-a": "v" * 65531}) == [("X-a", "NotUnderstood")]


def test_text_with_many_keys_takes_little_time(server, host):
    text = encode_keys([(f"X-{number}", 1) for number in [*range(511), 510]])
    with cheaply(server, seconds=0.4):
        for _ in range(1000):
            host.send(host.request(Opcode.TEXT_REQUEST, text, ttt=NO_TAG))
            assert host.expect_reject().reason == RejectReason.PROTOCOL_ERROR


def test_a_host_that_pings_and_never_reads_is_no_longer_heard(server, host):
    flooder = server.login("b")
    ping = flooder.request(Opcode.NOP_OUT, bytes(65536), immediate=True, ttt=NO_TAG).encode()
    flooder.connection.socket.settimeout(0.5)
    with cheaply(server), pytest.raises((TimeoutError, ConnectionError)):
        for _ in range(4096):
            flooder.connection.socket.sendall(ping)
    host.ok(cdb.read())


def limit_descriptors(server, count):
    _, hard = resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (count, hard))


def try_login(server, name):
    with contextlib.suppress(Closed):
        return server.login(name)


def test_a_fence_is_saved_when_sessions_have_taken_every_descriptor(server):
    kind = pr.WRITE_EXCLUSIVE_REGISTRANTS
    a, b = server.hosts("ab")
    pr.establish(kind, a, b, flags=pr.APTPL)
    limit_descriptors(server, 64)
    with cheaply(server):
        crowd = [try_login(server, f"crowd-{number}") for number in range(64)]
    assert crowd[0] and not crowd[-1] and "limit on open files" in server.log
    a.ok(pr.preempt_and_abort(0xA, 0xB, kind))
    assert server.sessions_of("a")
    server.drop(crowd[0])
    server.login("c").ok(cdb.read())
    assert server.power_cycle().login("b").outcome(cdb.write()) == CONFLICT


def test_idle_connections_give_up_their_descriptors_to_a_login(serve):
    server = serve(login_timeout="1h")
    limit_descriptors(server, 64)
    for _ in range(100):
        server.connect()
    eventually(lambda: try_login(server, "a"), "a login").ok(cdb.read())


def test_having_no_descriptor_at_all_is_survived(server, host):
    limit_descriptors(server, 1)
    with cheaply(server):
        waiting = server.connect("b")
        eventually(lambda: "cannot accept" in server.log, "the complaint")
        host.ok(cdb.read())
    limit_descriptors(server, 1024)
    waiting.login().ping()
