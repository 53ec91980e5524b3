"""MODE SENSE, MODE SELECT and saved pages."""
import errno
import struct

import pytest

from support import cdb, modes
from support.outcomes import (GOOD, INVALID_FIELD_IN_CDB, INVALID_FIELD_IN_LIST, MODES_CHANGED,
                              PARAMETER_LIST_LENGTH_ERROR)
from support.pdu import Function
from support.server import DISK_BLOCKS
from support.shim import STATE_FOLDER

DPOFUA = 0x10


@pytest.mark.parametrize("size", [6, 10])
def test_all_pages_are_the_single_pages_in_order(host, size):
    for values in (modes.CURRENT, modes.CHANGEABLE, modes.DEFAULT, modes.SAVED):
        pages = modes.pages(host, values=values, size=size)
        assert list(pages) == sorted(pages)
        assert {modes.CACHING, modes.CONTROL, modes.POWER_CONDITION} <= set(pages)
        for code, page in pages.items():
            assert modes.pages(host, code, values, size) == {code: page}


def test_the_header_and_the_block_descriptor(host):
    short = host.ok(modes.sense(modes.CONTROL, descriptors=True))
    assert short[2:12] == struct.pack(">BBII", DPOFUA, 8, DISK_BLOCKS, 512)
    long = host.ok(modes.sense(modes.CONTROL, size=10, descriptors=True).with_bits(1, 0x10))
    assert long[3:24] == struct.pack(">BBxHQ4xI", DPOFUA, 1, 16, DISK_BLOCKS, 512)


def test_a_short_allocation_cuts_the_data_but_not_its_length(host):
    whole = host.ok(modes.sense(modes.ALL_PAGES))
    assert host.ok(modes.sense(modes.ALL_PAGES, length=4)) == whole[:4]


def test_subpages(host):
    host.ok(modes.sense(modes.ALL_PAGES, subpage=0xFF))
    assert host.outcome(modes.sense(modes.CACHING, subpage=0x7E)) == INVALID_FIELD_IN_CDB


def test_the_defaults_of_the_control_page(host):
    wanted = {"tst": 1, "d_sense": 0, "qerr": 0, "interlock": 0, "swp": 0, "tas": 0}
    assert {name: modes.get(host, name) for name in wanted} == wanted


@pytest.mark.parametrize("size", [6, 10])
def test_a_change_is_shared_and_announced_to_the_others(server, size):
    a, b = server.hosts("ab")
    a.ok(modes.change(a, size, tas=1))
    assert (a.attentions(), b.attentions()) == ([], [MODES_CHANGED])
    assert [modes.get(b, "tas", values) for values in (modes.CURRENT, modes.DEFAULT, modes.SAVED)
            ] == [1, 0, 0]


def test_selecting_what_is_already_there_announces_nothing(server):
    a, b = server.hosts("ab")
    for page in modes.pages(a).values():
        a.ok(modes.select(page))
    a.ok(modes.select_list(b""))
    assert b.attentions() == []


def test_no_bit_outside_the_changeable_mask_can_be_changed(host):
    before, masks = modes.pages(host), modes.pages(host, values=modes.CHANGEABLE)
    for code, page in before.items():
        for byte, bit in ((byte, bit) for byte in range(2, len(page)) for bit in range(8)):
            if not masks[code][byte] >> bit & 1:
                task = host.run(modes.select(page[:byte] + bytes([page[byte] ^ 1 << bit])
                                             + page[byte + 1:]))
                assert task.outcome == INVALID_FIELD_IN_LIST
                assert (task.sense.field.place, task.sense.field.byte) == ("list", 4 + byte)
    assert modes.pages(host) == before


def test_a_reserved_value_of_a_changeable_field_is_refused(host):
    assert host.outcome(modes.change(host, tst=2)) == INVALID_FIELD_IN_LIST


def test_a_bad_list_changes_nothing(host):
    good = modes.change(host, tas=1).data_out
    for parameters, outcome in [
        (good[:2], PARAMETER_LIST_LENGTH_ERROR),
        (good[:-1], PARAMETER_LIST_LENGTH_ERROR),
        (good + bytes([modes.CACHING]), PARAMETER_LIST_LENGTH_ERROR),
        (good + bytes([0x3E, 2, 0, 0]), INVALID_FIELD_IN_LIST),
        (good[:5] + bytes([good[5] + 1]) + good[6:] + b"\0", INVALID_FIELD_IN_LIST),
        (struct.pack(">3xBII", 8, 0, 520) + good[4:], INVALID_FIELD_IN_LIST),
    ]:
        assert host.outcome(modes.select_list(parameters)) == outcome, parameters.hex(" ")
        assert modes.get(host, "tas") == 0


def test_d_sense_chooses_the_format_of_sense_data(host):
    assert not host.run(cdb.inquiry(0x7E)).sense.is_descriptor
    modes.configure(host, d_sense=1)
    sense = host.run(cdb.inquiry(0x7E)).sense
    assert (sense.is_descriptor, str(sense), sense.field.byte) == (True, INVALID_FIELD_IN_CDB, 2)


def test_only_saved_values_survive_a_loss_of_power(server, host):
    assert modes.page(host, modes.CONTROL)[0] & modes.SAVABLE
    modes.configure(host, save=True, interlock=3)
    modes.configure(host, tas=1)
    host = server.power_cycle().login()
    assert (modes.get(host, "interlock"), modes.get(host, "tas")) == (3, 0)
    assert (modes.get(host, "interlock", modes.SAVED), modes.get(host, "interlock", modes.DEFAULT)
            ) == (3, 0)


def test_a_reset_brings_the_saved_values_back(host):
    modes.configure(host, save=True, tst=0)
    modes.configure(host, tst=1, tas=1)
    host.manage(Function.LOGICAL_UNIT_RESET)
    host.attentions()
    assert (modes.get(host, "tst"), modes.get(host, "tas")) == (0, 0)


def test_a_save_that_fails_changes_nothing(serve_shimmed, shim):
    host = serve_shimmed().login()
    shim.fail("sync", errno.EIO, f"{STATE_FOLDER}/*")
    assert host.outcome(modes.change(host, save=True, tas=1)) != GOOD
    assert (modes.get(host, "tas"), modes.get(host, "tas", modes.SAVED)) == (0, 0)
