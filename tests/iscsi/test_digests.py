"""Header and data digests. The initiator checks every digest that it receives."""
import contextlib

import pytest

from support import cdb
from support.connection import Closed
from support.outcomes import GOOD
from support.pdu import NO_TAG, Opcode, RejectReason, digest

BOTH = {"HeaderDigest": "CRC32C", "DataDigest": "CRC32C"}


@contextlib.contextmanager
def last_byte_flipped(session):
    """Corrupts the last digest of each PDU that is sent inside the block."""
    encode = session.connection.encode
    session.connection.encode = lambda pdu: encode(pdu)[:-1] + bytes([encode(pdu)[-1] ^ 1])
    yield
    session.connection.encode = encode


def test_the_initiators_crc_matches_the_examples_in_the_rfc():
    assert digest(bytes(32)).hex() == "aa36918a"
    assert digest(bytes(range(32))).hex() == "4e79dd46"


@pytest.mark.parametrize("header, data", [("CRC32C", "None"), ("None", "CRC32C"),
                                          ("CRC32C", "CRC32C")])
def test_data_survives_a_round_trip(server, header, data):
    host = server.login(HeaderDigest=header, DataDigest=data, FirstBurstLength=4096)
    assert (host.keys["HeaderDigest"], host.keys["DataDigest"]) == (header, data)
    host.ok(cdb.write(5, cdb.pattern(40)))
    assert host.ok(cdb.read(5, 40)) == cdb.pattern(40)


def test_the_data_digest_covers_the_padding(server):
    host = server.login(**BOTH)
    for length in range(1, 6):
        assert host.ping(b"x" * length).data == b"x" * length
        assert len(host.ok(cdb.inquiry(length=length))) == length


def test_a_bad_header_digest_ends_that_connection_alone(server):
    host, bystander = server.login(**BOTH), server.login("b")
    with last_byte_flipped(host):
        host.submit(cdb.unit_ready())
    assert host.connection.wait_closed() == []
    bystander.ok(cdb.unit_ready())


@pytest.mark.parametrize("solicited", [False, True])
def test_data_with_a_bad_digest_is_rejected_and_never_written(server, solicited):
    host = server.login(**BOTH)
    task = host.stall() if solicited else None
    with last_byte_flipped(host):
        task = task.release() if solicited else host.submit(cdb.write())
    assert host.expect_reject().reason == RejectReason.DATA_DIGEST
    with contextlib.suppress(Closed):
        assert task.is_unanswered() or task.outcome != GOOD
    assert server.medium() == bytes(512)


def test_a_ping_with_a_bad_digest_is_rejected(server):
    host = server.login(**BOTH)
    with last_byte_flipped(host):
        ping = host.send(host.request(Opcode.NOP_OUT, b"ping", immediate=True, ttt=NO_TAG))
    reject = host.expect_reject()
    assert (reject.reason, reject.data) == (RejectReason.DATA_DIGEST, ping.header)
