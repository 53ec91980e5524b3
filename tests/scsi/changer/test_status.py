"""What a changer says of itself and of its elements."""
import struct

import pytest

from support import cdb, changer, modes, xcopy
from support.changer import DRIVE, MAIL_SLOT, PICKER, SLOT, elements, move, read_status
from support.outcomes import INVALID_FIELD_IN_CDB, INVALID_OPCODE


def test_the_changer_comes_first_and_its_drives_are_removable_disks(library):
    host = library.login()
    assert [host.ok(cdb.inquiry(), lun=lun)[:2] for lun in range(4)] == [
        b"\x08\x80", b"\x00\x80", b"\x00\x80", b"\x7f\x00"]
    host.attentions(lun=1)
    assert host.outcome(cdb.read()) == host.outcome(read_status(), lun=1) == INVALID_OPCODE
    host.ok(cdb.unit_ready())


def test_the_mode_pages(library):
    pages = modes.pages(library.login())
    assert pages[0x1D] == struct.pack(">BB8Hxx", 0x1D, 18, PICKER, 1, SLOT, 4, MAIL_SLOT, 1,
                                      DRIVE, 2)
    assert pages[0x1E] == b"\x1e\x02\0\0"
    assert pages[0x1F] == b"\x1f\x12\x0e\x02\x00\x0e\x0e\x0e" + bytes(12)


def test_every_element_is_reported(library):
    host = library.login()
    host.ok(move(SLOT + 1, DRIVE + 1))
    assert {address: (element.kind, element.flags, element.tag, element.origin)
            for address, element in elements(host).items()} == {
        PICKER: (1, 0x00, None, None), MAIL_SLOT: (3, 0x38, None, None),
        DRIVE: (4, 0x08, None, None), DRIVE + 1: (4, 0x09, "two", SLOT + 1),
        SLOT: (2, 0x09, "one", None), **{SLOT + n: (2, 0x08, None, None) for n in (1, 2, 3)}}
    assert elements(host, tags=False)[SLOT].tag == ""


@pytest.mark.parametrize("options, addresses", [
    ({"kind": changer.DRIVES}, [DRIVE, DRIVE + 1]),
    ({"kind": changer.SLOTS, "first": SLOT + 1, "count": 2}, [SLOT + 1, SLOT + 2]),
    ({"first": 2, "count": 4}, [MAIL_SLOT, DRIVE, DRIVE + 1, SLOT]),
    ({"first": 0xFFFF}, []), ({"count": 0}, []),
])
def test_a_part_can_be_asked_for(library, options, addresses):
    assert list(elements(library.login(), **options)) == addresses


def test_a_short_reply_has_whole_descriptors_and_the_full_length(library):
    host = library.login()
    whole = host.ok(read_status(changer.SLOTS))
    for length, sent in [(5, 5), (8, 8), (16 + 51, 16), (16 + 52, 68), (16 + 53, 68)]:
        assert host.ok(read_status(changer.SLOTS, length=length)) == whole[:sent]
    assert host.outcome(read_status(kind=5)) == INVALID_FIELD_IN_CDB


def test_the_lun_field_of_scsi_2_is_ignored(library):
    host = library.login()
    for command in read_status(), move(SLOT, SLOT), changer.initialize():
        assert host.ok(command.with_bits(1, 0xE0)) == host.ok(command)


def test_drives_are_identified_as_their_luns_are(library):
    host = library.login()
    found = elements(host, flags=changer.IDENTIFIERS)
    assert [found[address].identifier for address in (DRIVE, DRIVE + 1, SLOT)] == [
        xcopy.naa(host, 1), xcopy.naa(host, 2), b""]


def test_the_largest_changer(launch, folder):
    server = launch(changer.stock(folder, "one"), "--listen", "127.0.0.1:0",
                    "--set", "drives=64", "--set", "slots=4096")
    host = server.login()
    host.ok(move(SLOT, SLOT + 4095))
    host.ok(move(SLOT + 4095, DRIVE + 63))
    assert len(elements(host, flags=changer.IDENTIFIERS)) == 4096 + 64 + 2
    assert server.login(lun=64).ok(cdb.read()) == changer.label("one")


def test_picket_status_lists_the_cartridges(library):
    library.login().ok(move(SLOT + 1, DRIVE))
    assert [(entry["place"], entry["tag"]) for entry in library.disk_status()["cartridges"]] == [
        ("drive 0", "two"), ("slot 1", "one")]
    assert "In drive 0: two.img" in library.ask("status")
