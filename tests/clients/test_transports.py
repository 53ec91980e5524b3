"""The logins of initiators that cannot run here, replayed."""
from support import cdb, pr
from support.outcomes import CONFLICT
from support.pdu import Stage, decode_keys

SESSION_KEYS = {"InitialR2T", "ImmediateData", "MaxBurstLength", "FirstBurstLength",
                "MaxConnections", "MaxOutstandingR2T", "DataPDUInOrder", "DataSequenceInOrder"}


def two_stage_login(session, **keys):
    """Returns the keys of the first response."""
    first = session.login_step({**session.identity(), "AuthMethod": "None"},
                               Stage.SECURITY, Stage.OPERATIONAL)
    session.login_step(keys)
    session.finish_login()
    return dict(decode_keys(first.data))


def assert_works(session):
    session.attentions()
    session.ok(cdb.write(0, cdb.pattern(1024)))
    assert session.ok(cdb.read(0, 1024)) == cdb.pattern(1024)


def test_open_iscsi(server):
    host = server.login(
        InitiatorAlias="node", HeaderDigest="None", DataDigest="None", DefaultTime2Wait=2,
        DefaultTime2Retain=0, IFMarker="No", OFMarker="No", ErrorRecoveryLevel=0,
        MaxBurstLength=16776192, MaxOutstandingR2T=1, MaxConnections=1, DataPDUInOrder="Yes",
        DataSequenceInOrder="Yes")
    assert {host.keys["IFMarker"], host.keys["OFMarker"]} <= {"No", "Reject"}
    assert host.run(cdb.write(0, cdb.pattern(512))).r2ts == []
    assert_works(host)


def test_open_iscsi_with_a_new_isid_sees_its_key_but_is_a_stranger(server, host):
    pr.establish(pr.WRITE_EXCLUSIVE_REGISTRANTS, host)
    host.logout()
    again = server.login(isid=host.isid + 1)
    assert pr.keys(again) == [0xA] and again.outcome(cdb.write()) == CONFLICT


def test_microsoft_is_negotiated_down(server):
    host = server.connect(isid=0x400001370000)
    first = two_stage_login(host, HeaderDigest="None,CRC32C", DataDigest="None,CRC32C",
                            ErrorRecoveryLevel=2, MaxConnections=32, MaxOutstandingR2T=16,
                            InitialR2T="No", MaxRecvDataSegmentLength=65536, DefaultTime2Retain=60)
    assert first["TargetPortalGroupTag"] == "1"
    assert [host.keys[key] for key in ("ErrorRecoveryLevel", "MaxConnections", "MaxOutstandingR2T")
            ] == ["0", "1", "1"]
    assert_works(host)


def test_microsoft_is_offered_no_session_keys_during_discovery(server):
    session = server.connect(target=None)
    session.keys.clear()
    session.keys.update(HeaderDigest="None", DataDigest="None", MaxRecvDataSegmentLength="8192")
    two_stage_login(session, MaxRecvDataSegmentLength=65536, DefaultTime2Wait=0)
    assert not SESSION_KEYS & set(session.keys)


def test_ipxe_gets_no_reject_and_no_ping(serve):
    host = serve(keepalive="2s").connect()
    two_stage_login(
        host, HeaderDigest="None", DataDigest="None", MaxConnections=1, InitialR2T="Yes",
        ImmediateData="No", MaxRecvDataSegmentLength=8192, MaxBurstLength=262144,
        FirstBurstLength=65536, DefaultTime2Wait=0, DefaultTime2Retain=0, MaxOutstandingR2T=1,
        DataPDUInOrder="Yes", DataSequenceInOrder="Yes", ErrorRecoveryLevel=0)
    assert "Reject" not in host.keys.values()
    host.segment_size = 512
    assert not host.pump_for(3, lambda: host.inbox)
    assert_works(host)
    assert host.inbox == []
