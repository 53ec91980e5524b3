"""Reservation commands, persistent and legacy, and what their replies say."""
import struct
from dataclasses import dataclass

from .cdb import Command
from .pdu import padded

READ_KEYS, READ_RESERVATION, REPORT_CAPABILITIES, READ_FULL_STATUS = range(4)
(REGISTER, RESERVE, RELEASE, CLEAR, PREEMPT, PREEMPT_AND_ABORT, REGISTER_AND_IGNORE,
 REGISTER_AND_MOVE, REPLACE_LOST) = range(9)
SET_CAPABILITIES = REGISTER_AND_MOVE

WRITE_EXCLUSIVE, EXCLUSIVE_ACCESS = 1, 3
WRITE_EXCLUSIVE_REGISTRANTS, EXCLUSIVE_ACCESS_REGISTRANTS = 5, 6
WRITE_EXCLUSIVE_ALL, EXCLUSIVE_ACCESS_ALL = 7, 8
TYPES = (1, 3, 5, 6, 7, 8)

APTPL, IGNORE_TARGET_PORT, ALL_TG_PT, SPEC_I_PT = 0x01, 0x02, 0x04, 0x08  # In byte 20.
UNREG = 0x02  # In byte 17 of the list of REGISTER AND MOVE.
THIRD_PARTY, LONG_ID = 0x10, 0x02  # In byte 1 of RESERVE(10).


# ---- Commands ----

def reserve_in(action, length=8192):
    return Command(struct.pack(">BB5xHx", 0x5E, action, length), length_in=length)


def reserve_out(action, parameters, kind=0, scope=0):
    return Command(struct.pack(">BBBxxIx", 0x5F, action, scope << 4 | kind, len(parameters)),
                   parameters)


def basic_list(key=0, action_key=0, flags=0, element=0):
    return struct.pack(">QQIB3x", key, action_key, element, flags)


def register(new_key, old_key=0, flags=0):
    return reserve_out(REGISTER, basic_list(old_key, new_key, flags))


def unregister(key, flags=0):
    return register(0, key, flags)


def force_register(key, flags=0):
    return reserve_out(REGISTER_AND_IGNORE, basic_list(0, key, flags))


def register_ports(key, transport_ids, flags=0):
    """REGISTER with SPEC_I_PT."""
    ids = b"".join(transport_ids)
    return reserve_out(REGISTER,
                       basic_list(0, key, SPEC_I_PT | flags) + struct.pack(">I", len(ids)) + ids)


def reserve(key, kind):
    return reserve_out(RESERVE, basic_list(key), kind)


def release(key, kind):
    return reserve_out(RELEASE, basic_list(key), kind)


def clear(key):
    return reserve_out(CLEAR, basic_list(key))


def preempt(key, victim, kind):
    return reserve_out(PREEMPT, basic_list(key, victim), kind)


def preempt_and_abort(key, victim, kind):
    return reserve_out(PREEMPT_AND_ABORT, basic_list(key, victim), kind)


def move(key, new_key, destination, target_port=1, flags=0, kind=0):
    """REGISTER AND MOVE, to the TransportID `destination`."""
    head = struct.pack(">QQxBHI", key, new_key, flags, target_port, len(destination))
    return reserve_out(REGISTER_AND_MOVE, head + destination, kind)


def replace_lost(new_key, kind, flags=0):
    return reserve_out(REPLACE_LOST, basic_list(0, new_key, flags), kind)


def set_capabilities(ignore_target_ports):
    return reserve_out(SET_CAPABILITIES, struct.pack(">B7x", ignore_target_ports))


def legacy_reserve(size=6):
    return Command(bytes([{6: 0x16, 10: 0x56}[size]]) + bytes(size - 1))


def legacy_release(size=6):
    return Command(bytes([{6: 0x17, 10: 0x57}[size]]) + bytes(size - 1))


def transport_id(name, isid=None):
    """An iSCSI TransportID: of one initiator port, or without `isid`, of every port of `name`."""
    text = name if isid is None else f"{name},i,0x{isid:012x}"
    body = padded(text.encode() + b"\0").ljust(20, b"\0")
    return struct.pack(">BxH", 0x05 if isid is None else 0x45, len(body)) + body


def port_of(host):
    return transport_id(host.name, host.isid)


# ---- Asking a logical unit, through a session ----

@dataclass(frozen=True)
class Registration:
    key: int
    transport_id: bytes
    target_port: int = 1
    holds: int = 0  # The type of the reservation that it holds.
    all_target_ports: bool = False


def _body(host, action):
    data = host.ok(reserve_in(action, 0xFFFF))
    assert int.from_bytes(data[4:8], "big") == len(data) - 8
    return data[8:]


def generation(host):
    return int.from_bytes(host.ok(reserve_in(READ_KEYS))[:4], "big")


def keys(host):
    """Sorted, since the standard gives them no order."""
    return sorted(key for key, in struct.iter_unpack(">Q", _body(host, READ_KEYS)))


def reservation(host):
    """The key and the type, or None."""
    body = _body(host, READ_RESERVATION)
    return struct.unpack(">Q5xBxx", body) if body else None


def full_status(host):
    """The set of Registrations."""
    body, found = _body(host, READ_FULL_STATUS), []
    while body:
        key, flags, kind, port, length = struct.unpack_from(">Q4xBB4xHI", body)
        found.append(Registration(key, body[24:24 + length], port, kind if flags & 1 else 0,
                                  bool(flags & 2)))
        body = body[24 + length:]
    assert len(set(found)) == len(found)
    return set(found)


def snapshot(host):
    """All that a refused command must leave as it was."""
    return generation(host), reservation(host), full_status(host)


# ---- Setting a scene ----

def enrol(*hosts, flags=0):
    """Registers the hosts with the keys 0xA, 0xB and so on."""
    for key, host in enumerate(hosts, 0xA):
        host.ok(register(key, flags=flags))


def establish(kind, holder, *registrants, flags=0):
    """Enrols the hosts, and has the first reserve."""
    enrol(holder, *registrants, flags=flags)
    holder.ok(reserve(0xA, kind))
