"""EXTENDED COPY and RECEIVE COPY RESULTS."""
import struct
from collections import namedtuple

from . import cdb, pr

RECEIVING_UNIT = 0xFFFF
NO_LIST_ID = 0x18  # In byte 1 of the list.
COUNTS_DESTINATION = 0x02  # In byte 1 of a segment.
STATUS, PARAMETERS, FAILURE = 0, 3, 4
IN_PROGRESS, COMPLETED, FAILED = range(3)

COPY_ABORTED = "0A/00/00"
NO_SUCH_DESCRIPTOR = "0A/08/04"
DEVICE_FAILURE = "0A/0D/01"
UNREACHABLE = "0A/0D/02"

Status = namedtuple("Status", "state segments bytes")
Limits = namedtuple("Limits", "devices segments list_bytes segment_bytes concurrent")


def naa(host, lun):
    page = host.ok(cdb.inquiry(0x83), lun=lun)
    assert page[4:8] == b"\x01\x03\x00\x08"
    return page[8:16]


def device(designator, block_size=cdb.BLOCK, flags=0):
    return struct.pack(">BBxxBBxB20sI", 0xE4, flags, 1, 3, len(designator), designator, block_size)


def devices(host, *luns):
    return [device(naa(host, lun), 0) for lun in luns]


def blocks(source, source_lba, destination, lba, count, flags=0):
    return struct.pack(">BBHHHxxHQQ", 0x02, flags, 24, source, destination, count, source_lba, lba)


def register(destination, new_key, key=0):
    return struct.pack(">BxHxxHQQ4x", 0x14, 24, destination, key, new_key)


def hand_back(destination, key, new_key, transport_id, target_port=1, flags=pr.UNREG):
    body = pr.move(key, new_key, transport_id, target_port, flags).data_out
    return struct.pack(">BxHxxH", 0x15, 4 + len(body), destination) + body


def copy_list(named, segments, list_id=1, flags=0):
    named, segments = b"".join(named), b"".join(segments)
    return struct.pack(">BBH4xI4x", list_id, flags, len(named), len(segments)) + named + segments


def send_list(parameters):
    return cdb.Command(struct.pack(">B9xIxx", 0x83, len(parameters)), parameters)


def copy(named, *segments, **header):
    return send_list(copy_list(named, segments, **header))


def results(action, list_id=1, length=512):
    return cdb.Command(struct.pack(">BBB7xIxx", 0x84, action, list_id, length), length_in=length)


def status(host, list_id=1):
    length, state, segments, unit, count = struct.unpack(
        ">IBHBI", host.ok(results(STATUS, list_id)))
    assert length == 8
    return Status(state, segments, count << 10 * unit)


def limits(host):
    return Limits(*struct.unpack_from(">8xHHII16xB", host.ok(results(PARAMETERS))))


def manager_port(server):
    return pr.transport_id(f"{server.target}:copy", 1)
