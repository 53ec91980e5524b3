"""INQUIRY and its VPD pages."""
import struct

import pytest

from support import cdb
from support.outcomes import INVALID_FIELD_IN_CDB
from support.server import DISK

SUPPORTED_PAGES, SERIAL, IDENTIFICATION, BLOCK_LIMITS, CHARACTERISTICS = 0, 0x80, 0x83, 0xB0, 0xB1
UNIT, PORT, DEVICE = range(3)
NAA, RELATIVE_PORT, SCSI_NAME = 3, 4, 8
BINARY = 1


def vpd(host, page, **options):
    data = host.ok(cdb.inquiry(page, 4096), **options)
    assert data[1] == page and int.from_bytes(data[2:4], "big") == len(data) - 4
    return data[4:]


def designators(host, **options):
    """By association and type, each with its code set."""
    rest, found = vpd(host, IDENTIFICATION, **options), {}
    while rest:
        found[rest[1] >> 4 & 3, rest[1] & 0xF] = (rest[0] & 0xF, rest[4:4 + rest[3]])
        rest = rest[4 + rest[3]:]
    return found


def identity(host, **options):
    return vpd(host, SERIAL, **options), designators(host, **options)[UNIT, NAA]


def test_the_standard_data(host):
    data = host.ok(cdb.inquiry())
    assert (data[0], data[1], data[2], data[4]) == (0, 0, 6, len(data) - 5)
    assert data[3] == 0x32, "NORMACA, HISUP and response format 2"
    assert data[7] & 0x02, "CMDQUE"
    assert data[8:36].decode("ascii").isprintable()
    assert {0x0960, 0x0460, 0x04C0} <= set(struct.unpack(">8H", data[58:74]))


def test_several_target_ports_set_multip(serve):
    assert serve(ports=2).login().ok(cdb.inquiry())[6] & 0x10


@pytest.mark.parametrize("page", [None, IDENTIFICATION])
def test_a_short_allocation_cuts_the_data_but_not_its_length(host, page):
    whole = host.ok(cdb.inquiry(page))
    for length in (0, 1, 5, 36):
        assert host.ok(cdb.inquiry(page, length)) == whole[:length]


def test_exactly_the_listed_pages_work(host):
    listed = list(vpd(host, SUPPORTED_PAGES))
    assert listed == sorted(listed)
    assert {SUPPORTED_PAGES, SERIAL, IDENTIFICATION, BLOCK_LIMITS, CHARACTERISTICS} <= set(listed)
    for page in range(256):
        if page in listed:
            vpd(host, page)
        else:
            assert host.outcome(cdb.inquiry(page)) == INVALID_FIELD_IN_CDB


def test_the_block_limits_give_the_maximum_transfer_length(host):
    assert int.from_bytes(vpd(host, BLOCK_LIMITS)[4:8], "big") * cdb.BLOCK == 4 << 20


def test_the_identity_is_the_same_on_every_path_and_after_a_restart(serve):
    server = serve(ports=2)
    first = identity(server.login())
    assert identity(server.login("b", port=2)) == first
    assert identity(server.power_cycle().login()) == first
    code_set, naa = first[1]
    assert code_set == BINARY and len(naa) == {3: 8, 6: 16}[naa[0] >> 4]


def test_the_identity_follows_the_disk_to_another_name_and_lun(serve, folder):
    server = serve()
    before = identity(server.login())
    server.stop()
    (folder / DISK).rename(folder / "moved.img")
    server.state_folder().rename(server.state_folder("moved.img"))
    assert identity(serve("mem:1M", "moved.img").login(lun=1)) == before


def test_disks_have_different_identities(serve):
    hosts = [serve(f"{name}1.img", f"{name}2.img", "mem:1M").login() for name in "xy"]
    serials, names = zip(*(identity(host, lun=lun) for host in hosts for lun in range(3)))
    assert len(set(serials)) == len(set(names)) == 6


def test_the_serial_can_be_set(serve):
    assert vpd(serve(serial="QUORUM-1").login(), SERIAL).strip() == b"QUORUM-1"


def test_port_designators_name_the_port_that_was_asked(launch):
    server = launch("mem:1M", "--listen", "127.0.0.1:0", "--listen", "127.0.0.1:0,300")
    for position, tag in ((1, 1), (2, 300)):
        found = designators(server.login(port=position))
        assert found[PORT, RELATIVE_PORT][1] == tag.to_bytes(4, "big")
        name = found[PORT, SCSI_NAME][1]
        assert name.rstrip(b"\0").decode().lower() == f"{server.target},t,0x{tag:04x}"
        assert name.endswith(b"\0") and len(name) % 4 == 0
