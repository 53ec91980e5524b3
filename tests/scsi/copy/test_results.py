"""RECEIVE COPY RESULTS and the third-party copy page."""
import struct

from support import cdb, xcopy
from support.outcomes import GOOD, INVALID_FIELD_IN_CDB, TASK_SET_FULL
from support.pdu import Function
from support.server import DISK_BLOCKS
from support.xcopy import FAILURE, RECEIVING_UNIT, STATUS, copy, results

CHUNK = 2048


def within(lba, count):
    return xcopy.blocks(RECEIVING_UNIT, 0, RECEIVING_UNIT, lba, count)


def test_the_page_agrees_with_the_operating_parameters(host):
    assert host.ok(cdb.inquiry())[5] & 0x08 and 0x8F in host.ok(cdb.inquiry(0))[4:]
    rest, found = host.ok(cdb.inquiry(0x8F))[4:], {}
    while rest:
        kind, length = struct.unpack_from(">HH", rest)
        assert length % 4 == 0
        found[kind], rest = rest[4:4 + length], rest[4 + length:]
    limits, types = xcopy.limits(host), b"\x04\x02\x14\x15\xe4"
    assert found[0x0001].startswith(b"\x08" b"\x83\x01\x00" b"\x84\x03\x00\x03\x04")
    assert struct.unpack_from(">4xHHII", found[0x0004]) == (*limits[:3], 0)
    assert found[0x0008].startswith(types) and host.ok(results(xcopy.PARAMETERS))[43:] == types
    assert found[0x000C] == b"\x00\x02\xff\xff"
    assert struct.unpack_from(">IIIB", found[0x8001]) == (
        limits.concurrent, limits.concurrent, limits.segment_bytes, 9)


def test_a_status_is_given_once_and_only_to_the_sender(server):
    a, b = server.hosts("ab")
    a.ok(copy([], within(8, 3), within(16, 2), list_id=7))
    assert b.outcome(results(STATUS, 7)) == a.outcome(results(STATUS, 8)) == INVALID_FIELD_IN_CDB
    assert a.ok(results(FAILURE, 7)) == bytes(4)
    assert xcopy.status(a, 7) == (xcopy.COMPLETED, 2, 5 * 512)
    assert a.outcome(results(STATUS, 7)) == INVALID_FIELD_IN_CDB


def test_a_list_without_an_identifier_and_a_reset_leave_no_status(host):
    host.ok(copy([], within(8, 1), list_id=0, flags=xcopy.NO_LIST_ID))
    assert host.outcome(results(STATUS, 0)) == INVALID_FIELD_IN_CDB
    host.ok(copy([], within(8, 1)))
    host.manage(Function.LOGICAL_UNIT_RESET)
    host.attentions()
    assert host.outcome(results(STATUS)) == INVALID_FIELD_IN_CDB


def test_the_details_of_a_failure_are_its_sense_data(host):
    sense = host.run(copy([], within(8, 1), within(DISK_BLOCKS, 1))).sense.raw
    assert sense[8:12] == b"\0\0\0\1"
    details = struct.pack(">I52xBxH", 56 + len(sense), 2, len(sense)) + sense
    assert host.ok(results(FAILURE, length=8)) == details[:8]
    assert host.ok(results(FAILURE)) == details
    assert host.ok(results(FAILURE)) == bytes(4)


def test_a_copy_in_progress(serve_shimmed, shim):
    host = serve_shimmed().login()
    gate = shim.hold("copy", lba=9000 + CHUNK)
    command = copy([], within(9000, 2 * CHUNK))
    task = host.submit(command)
    gate.await_call()
    assert xcopy.status(host) == (xcopy.IN_PROGRESS, 1, CHUNK * 512)
    assert host.outcome(command) == "05/00/16"
    gate.release()
    assert task.outcome == GOOD
    assert xcopy.status(host) == (xcopy.COMPLETED, 1, 2 * CHUNK * 512)


def test_as_many_copies_run_at_once_as_is_reported(serve_shimmed, shim):
    host = serve_shimmed().login()
    most, gate = xcopy.limits(host).concurrent, shim.hold("copy")
    tasks = [host.submit(copy([], within(8, 1), list_id=number)) for number in range(most + 1)]
    assert tasks.pop().outcome == TASK_SET_FULL
    gate.release()
    assert {task.outcome for task in tasks} == {GOOD}
