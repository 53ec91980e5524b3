"""A malformed PDU gets a Reject or ends its own connection, and harms nobody else."""
import contextlib
import random
import socket

import pytest

from support import cdb
from support.connection import Closed
from support.outcomes import GOOD
from support.pdu import NO_TAG, Opcode, Pdu, RejectReason, encode_keys


@pytest.fixture
def bystander(server):
    """Has a write under way throughout the test, which must still succeed afterwards."""
    task = server.login("bystander").stall(lba=1000)
    yield
    assert task.release().outcome == GOOD


@pytest.mark.parametrize("opcode", [0x07, 0x1C, Opcode.RESPONSE, Opcode.REJECT])
def test_an_unknown_opcode_is_rejected_with_its_header(host, bystander, opcode):
    request = host.send(host.request(opcode, b"payload", immediate=True))
    reject = host.expect_reject()
    assert reject.reason in (RejectReason.NOT_SUPPORTED, RejectReason.PROTOCOL_ERROR)
    assert (reject.itt, reject.data) == (NO_TAG, request.header)


@pytest.mark.parametrize("make", [
    lambda host: host.request(Opcode.SNACK, immediate=True),
    lambda host: host.login_request(host.identity()),
    lambda host: host.request(Opcode.COMMAND, itt=NO_TAG),
    lambda host: host.request(Opcode.LOGOUT_REQUEST, flags=0xFF),
    lambda host: host.request(Opcode.TEXT_REQUEST, b"no equals sign\0", ttt=NO_TAG),
    lambda host: host.request(Opcode.TEXT_REQUEST, b"SendTargets=\0", ttt=0x1234),
], ids=["snack", "second login", "reserved tag", "logout reason", "text", "text tag"])
def test_a_request_that_makes_no_sense_is_refused(host, bystander, make):
    host.send(make(host))
    host.expect_refusal()


@pytest.mark.parametrize("logged_in", [False, True])
def test_an_overlong_segment_is_refused_from_its_header_alone(server, bystander, logged_in):
    session = server.login() if logged_in else server.connect()
    opcode = Opcode.NOP_OUT if logged_in else Opcode.LOGIN_REQUEST
    session.send(session.request(opcode, immediate=True, data_length=0xFFFFFF))
    session.connection.wait_closed(5)


def test_a_tag_that_is_in_use_does_not_start_a_second_task(server, host, bystander):
    first = host.stall()
    second = host.submit(cdb.write(1), itt=first.request.itt)
    with contextlib.suppress(Closed):
        host.pump_until(lambda: host.inbox or second.response, "a refusal")
        assert host.inbox or second.outcome != GOOD
    assert server.medium(0, 2) == bytes(1024)


def test_data_for_no_task_goes_nowhere(server, host, bystander):
    host.connection.send(Pdu(Opcode.DATA_OUT, cdb.pattern(), flags=0x80, itt=77, ttt=1))
    with contextlib.suppress(Closed):
        host.ping()
    assert server.medium() == bytes(512)


def test_an_additional_header_does_not_upset_the_framing(server, bystander):
    host = server.login(HeaderDigest="CRC32C")
    extended_cdb = bytes([0, 17, 1, 0]) + bytes(16)
    task = host.start(host.request(Opcode.COMMAND, ahs=extended_cdb, cdb=b"\x7f"))
    host.pump_until(lambda: host.inbox or task.response, "an answer")
    assert host.inbox or task.outcome.startswith("05/")
    assert host.ping(b"in step").data == b"in step"


def test_another_protocol_is_shown_the_door(server, bystander):
    connection = server.connect().connection
    connection.send_bytes(b"GET / HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n" * 2)
    connection.wait_closed(5)


def mutated(raw, generator):
    raw = bytearray(raw)
    for _ in range(generator.randint(1, 4)):
        raw[generator.randrange(min(len(raw), 120))] = generator.choice(
            [0, 1, 0x7F, 0x80, 0xFF, generator.randrange(256)])
    return raw


def send_and_hang_up(session, raw):
    with contextlib.suppress(ConnectionError):
        session.connection.send_bytes(raw)
    with contextlib.suppress(OSError):
        session.connection.socket.shutdown(socket.SHUT_WR)
    session.connection.wait_closed()
    session.connection.close()


def test_mutated_logins_never_hang_or_crash(server, bystander):
    generator = random.Random(1)
    for _ in range(200):
        session = server.connect()
        request = session.login_request({**session.identity(), "MaxBurstLength": 512})
        send_and_hang_up(session, mutated(request.encode(), generator))


def test_mutated_requests_never_hang_or_crash(server):
    generator = random.Random(2)
    for _ in range(200):
        session = server.login()
        task = session.stall()
        requests = [
            *task.data_out_pdus(0, 512, task.r2ts[0].ttt),
            session.request(Opcode.COMMAND, flags=0xC1, cdb=cdb.read().cdb, expected_length=512),
            session.request(Opcode.COMMAND, cdb.pattern(), flags=0xA1, cdb=cdb.write().cdb,
                            expected_length=512),
            session.request(Opcode.TASK_REQUEST, flags=0x81, referenced_tag=task.request.itt),
            session.request(Opcode.TEXT_REQUEST, encode_keys({"SendTargets": ""}), ttt=NO_TAG),
            session.request(Opcode.NOP_OUT, b"ping", ttt=NO_TAG),
            session.request(Opcode.LOGOUT_REQUEST),
        ]
        send_and_hang_up(session, mutated(generator.choice(requests).encode(), generator))
    server.login().ok(cdb.read())
