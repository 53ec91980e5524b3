"""REPORT LUNS, units that do not exist, REQUEST SENSE and unit attentions."""
import struct

from support import cdb, modes, pr
from support.outcomes import (GOOD, INVALID_FIELD_IN_CDB, LUN_NOT_SUPPORTED, MODES_CHANGED,
                              NO_SENSE, POWER_ON, RESERVATIONS_PREEMPTED, Sense)
from support.pdu import Opcode, lun_field


def test_report_luns_lists_the_disks_through_any_lun(serve):
    host = serve("mem:1M", "mem:1M", "mem:1M").login()
    listing = struct.pack(">I4x3Q", 24, *map(lun_field, range(3)))
    assert [host.ok(cdb.report_luns(), lun=lun) for lun in (0, 2, 9)] == [listing] * 3
    assert host.ok(cdb.report_luns(16)) == listing[:16]


def test_report_luns_has_no_well_known_units(host):
    assert host.ok(cdb.report_luns(select=1)) == bytes(8)
    assert host.outcome(cdb.report_luns(select=0x7F)) == INVALID_FIELD_IN_CDB


def test_each_lun_has_its_own_medium_and_reservations(serve):
    server = serve("mem:1M", "mem:1M")
    a, b = server.login(), server.login("b", lun=1)
    pr.establish(pr.EXCLUSIVE_ACCESS, a)
    b.ok(cdb.write())
    assert pr.keys(b) == [] and a.ok(cdb.read()) == bytes(512)


def test_a_unit_that_does_not_exist(host):
    assert host.ok(cdb.inquiry(), lun=5)[0] == 0x7F
    assert str(Sense(host.ok(cdb.request_sense(), lun=5))) == LUN_NOT_SUPPORTED
    for command in (cdb.unit_ready(), cdb.read(), cdb.write(), pr.register(0xA), cdb.unknown()):
        assert host.outcome(command, lun=5) == LUN_NOT_SUPPORTED


def test_a_second_level_address_is_no_alias_of_its_first_level(host):
    request = host.request(Opcode.COMMAND, lun=bytes([0, 0, 0, 1]), cdb=cdb.unit_ready().cdb)
    assert host.start(request).outcome == LUN_NOT_SUPPORTED


def test_request_sense_in_both_formats(host):
    for descriptor in (False, True):
        sense = Sense(host.ok(cdb.request_sense(descriptor=descriptor)))
        assert (str(sense), sense.is_descriptor) == (NO_SENSE, descriptor)
    assert len(host.ok(cdb.request_sense(4))) == 4


def test_sense_that_came_with_a_status_is_not_reported_again(host):
    host.run(cdb.unknown())
    assert str(Sense(host.ok(cdb.request_sense()))) == NO_SENSE


def test_a_unit_attention_stops_one_command(server):
    host = server.login(settle=False)
    assert host.outcome(cdb.write()) == POWER_ON
    assert server.medium() == bytes(512)
    assert host.outcome(cdb.write()) == GOOD


def test_inquiry_and_report_luns_pass_a_unit_attention_and_leave_it(server):
    host = server.login(settle=False)
    host.ok(cdb.inquiry())
    host.ok(cdb.report_luns())
    assert host.attentions() == [POWER_ON]


def test_each_unit_has_its_own_unit_attention(serve):
    host = serve("mem:1M", "mem:1M").login(settle=False)
    assert [host.attentions(lun=lun) for lun in (0, 1)] == [[POWER_ON], [POWER_ON]]


def test_different_unit_attentions_queue_and_equal_ones_merge(server):
    a, b = server.hosts("ab")
    pr.enrol(a, b)
    modes.configure(a, tas=1)
    modes.configure(a, tas=0)
    a.ok(pr.clear(0xA))
    assert sorted(b.attentions()) == [MODES_CHANGED, RESERVATIONS_PREEMPTED]
