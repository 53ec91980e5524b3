"""What the target answers to each operational key (RFC 7143, section 13)."""
import pytest

from support import cdb
from support.pdu import decode_keys
from support.session import LoginRefused

ANSWERS = [
    ("HeaderDigest", "CRC32C,None", "CRC32C"),
    ("HeaderDigest", "None,CRC32C", "None"),
    ("DataDigest", "MD5,CRC32C", "CRC32C"),
    ("MaxConnections", "8", "1"),
    ("InitialR2T", "Yes", "Yes"),
    ("InitialR2T", "No", "No"),
    ("ImmediateData", "Yes", "Yes"),
    ("ImmediateData", "No", "No"),
    ("MaxBurstLength", "131072", "131072"),
    ("MaxBurstLength", "0x20000", "131072"),
    ("MaxBurstLength", "16777215", "1048576"),
    ("FirstBurstLength", "512", "512"),
    ("FirstBurstLength", "16777215", "262144"),
    ("DefaultTime2Wait", "30", "30"),
    ("DefaultTime2Retain", "20", "0"),
    ("MaxOutstandingR2T", "16", "1"),
    ("DataPDUInOrder", "No", "Yes"),
    ("DataSequenceInOrder", "No", "Yes"),
    ("ErrorRecoveryLevel", "2", "0"),
    ("X-com.example.key", "1", "NotUnderstood"),
]

BAD_VALUES = [
    ("HeaderDigest", "MD5"), ("InitialR2T", "Maybe"), ("MaxBurstLength", "511"),
    ("MaxBurstLength", "16777216"), ("MaxBurstLength", "4294967808"), ("MaxBurstLength", "-1"),
    ("MaxBurstLength", ""), ("FirstBurstLength", "many"), ("MaxOutstandingR2T", "0"),
    ("MaxRecvDataSegmentLength", "0"), ("ErrorRecoveryLevel", "3"),
]


def test_each_key_gets_the_answer_that_its_rule_gives(server):
    answers = [(key, offer, server.login(**{key: offer}).keys.get(key))
               for key, offer, _ in ANSWERS]
    assert answers == ANSWERS


@pytest.mark.parametrize("key, value", BAD_VALUES)
def test_a_bad_value_is_never_accepted(server, key, value):
    session = server.connect()
    try:
        response = session.login_step({**session.identity(), key: value}, then=None)
    except LoginRefused as refusal:
        assert refusal.status >> 8 == 2
    else:
        assert dict(decode_keys(response.data))[key] == "Reject"


def test_the_target_declares_its_segment_length(host):
    assert host.keys["MaxRecvDataSegmentLength"] == "262144"


def test_declarations_get_no_answer(server):
    assert "InitiatorAlias" not in server.login(InitiatorAlias="node a").keys


@pytest.mark.parametrize("keys", [("FirstBurstLength", "MaxBurstLength"),
                                  ("MaxBurstLength", "FirstBurstLength")])
def test_the_first_burst_never_exceeds_the_maximum_burst(server, keys):
    session = server.connect()
    offer = {"FirstBurstLength": 65536, "MaxBurstLength": 4096}
    session.login_step({**session.identity(), **{key: offer[key] for key in keys}})
    assert int(session.keys["FirstBurstLength"]) <= int(session.keys["MaxBurstLength"]) == 4096


def test_the_segment_length_can_be_declared_again_later(host):
    host.text({"MaxRecvDataSegmentLength": 1024})
    assert {len(pdu.data) for pdu in host.run(cdb.read(0, 8)).data_pdus} == {1024}
