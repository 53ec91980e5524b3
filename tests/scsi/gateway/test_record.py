"""A state object that is damaged, stale or of another release."""
import pytest

from support import cdb, ceph, pr
from support.outcomes import RESERVATIONS_LOST
from support.pdu import digest
from support.server import ROOT
from support.waiting import eventually

pytestmark = [pytest.mark.slow, pytest.mark.ceph]

WERO = pr.WRITE_EXCLUSIVE_REGISTRANTS
VERSION_AT, SERIAL_AT, TIME_AT = 6, 12, 20
SAMPLE = ROOT / "tests/scsi/gateway/samples/format-1.hex"


def reseal(record, at, field):
    body = record[:at] + field + record[at + len(field):-4]
    return body + digest(body)[::-1]


def await_closing(*gateways):
    eventually(lambda: all(gateway.disk_status()["damaged"] for gateway in gateways), "the damage")
    ceph.await_service(*gateways)


@pytest.mark.parametrize("harm", ["flip", "empty", "remove"])
def test_a_damaged_state_object_closes_the_disk(image, harm):
    gateway = image.gateway(1)
    pr.establish(WERO, gateway.login(), flags=pr.APTPL)
    gateway.stop()
    record = image.rados("get", "-")
    if harm == "flip":
        image.rados("put", "-", data=record[:40] + bytes([record[40] ^ 1]) + record[41:])
    else:
        image.rados(*(["truncate", 0] if harm == "empty" else ["rm"]))
    host = gateway.start().login("b")
    assert host.outcome(cdb.write()) == RESERVATIONS_LOST and "is damaged" in gateway.log
    gateway.stop()
    host = gateway.start().login("b")
    assert host.outcome(cdb.read()) == RESERVATIONS_LOST
    host.ok(pr.replace_lost(0xB, WERO))
    host.ok(cdb.write())


def test_damage_under_running_gateways_closes_the_disk_on_all(image):
    gateways = image.gateways(2)
    image.rados("put", "-", data=b"not a record")
    await_closing(*gateways)
    assert {gateway.login().outcome(cdb.write()) for gateway in gateways} == {RESERVATIONS_LOST}


def test_the_sample_of_format_1_is_read_and_a_later_format_is_left_alone(image):
    gateway = image.gateway(1)
    gateway.stop()
    image.rados("put", "-", data=bytes.fromhex(SAMPLE.read_text()))
    host = gateway.start().login()
    assert pr.reservation(host) == (0xA, WERO) and pr.keys(host) == [0xA, 0xB]
    gateway.stop()
    later = reseal(image.rados("get", "-"), VERSION_AT, b"\0\2")
    image.rados("put", "-", data=later)
    assert "a later release" in image.refusal() and image.rados("get", "-") == later


def test_a_backup_put_back_under_running_gateways_undoes_no_fence(image):
    first, second = image.gateways(2)
    a, b = first.login("a"), second.login("b")
    pr.establish(WERO, a, b)
    backup = image.rados("get", "-")
    a.ok(pr.preempt_and_abort(0xA, 0xB, WERO))
    image.rados("put", "-", data=backup)
    await_closing(first, second)
    assert second.login("b").outcome(cdb.write()) == RESERVATIONS_LOST
    assert "is older than" in first.log + second.log
    first.login("a").ok(pr.replace_lost(0xA, WERO))


def test_a_gateway_that_slept_through_damage_and_its_repair_closes_nothing(image):
    """The others, having started since, know less of the old serial than it does."""
    first, second = image.gateways(2)
    second.stop()
    host = first.login()
    for key in range(1, 30):
        host.ok(pr.force_register(key))
    ceph.freeze(first)
    image.rados("put", "-", data=b"not a record")
    second.start().login().ok(pr.replace_lost(0xA, WERO))
    ceph.mend(first)
    ceph.await_comeback(first)
    assert pr.reservation(first.login()) == (0xA, WERO)


@pytest.mark.parametrize("at", [SERIAL_AT, TIME_AT], ids=["serial", "time"])
def test_a_count_that_could_not_go_on_is_damage(image, at):
    gateway = image.gateway(1)
    gateway.stop()
    image.rados("put", "-", data=reseal(image.rados("get", "-"), at, b"\x7f" + b"\xff" * 7))
    host = gateway.start().login()
    assert host.outcome(cdb.write()) == RESERVATIONS_LOST
    host.ok(pr.replace_lost(0xA, WERO))
