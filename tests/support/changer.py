"""The commands of a medium changer, and what READ ELEMENT STATUS says."""
import os
import struct
from dataclasses import dataclass

from . import pr
from .cdb import BLOCK, Command

FOLDER = "images"
PICKER, MAIL_SLOT, DRIVE, SLOT = 1, 16, 256, 1024  # The first address of each type.
ALL_TYPES, PICKERS, SLOTS, MAIL_SLOTS, DRIVES = range(5)
CURRENT_DATA, IDENTIFIERS = 0x02, 0x01  # In byte 6 of READ ELEMENT STATUS.
ELEMENT_SCOPE = 2

NO_MEDIUM = "02/3A/00"
INTERNAL_FAILURE = "04/44/00"
LOAD_FAILED = "04/53/00"
NO_ACCESS_RIGHTS = "05/20/02"
INVALID_ELEMENT = "05/21/01"
DESTINATION_FULL = "05/3B/0D"
SOURCE_EMPTY = "05/3B/0E"
REMOVAL_PREVENTED = "05/53/02"
MEDIUM_CHANGED = "06/28/00"


def label(name):
    """The first block of a cartridge that stock() has made."""
    return os.fsencode(name).ljust(BLOCK, b"\0")


def stock(folder, *names, size=1 << 20):
    """Makes the files NAME.img, and returns the operand of `serve` for their folder."""
    (folder / FOLDER).mkdir(exist_ok=True)
    for name in names:
        with open(folder / FOLDER / f"{name}.img", "wb") as file:
            file.write(label(name))
            file.truncate(size)
    return f"changer:{FOLDER}"


def move(source, destination, picker=0):
    return Command(struct.pack(">BxHHH4x", 0xA5, picker, source, destination))


def initialize():
    return Command(struct.pack(">B5x", 0x07))


def read_status(kind=ALL_TYPES, first=0, count=0xFFFF, tags=True, flags=0, length=1 << 20):
    return Command(struct.pack(">BBHHIxx", 0xB8, tags << 4 | kind, first, count,
                               flags << 24 | length), length_in=length)


def legacy_reserve(*runs, identification=1):
    """Each run is a first address and a count."""
    body = b"".join(struct.pack(">xxHH", count, first) for first, count in runs)
    return Command(struct.pack(">BBBHx", 0x16, 1, identification, len(body)), body)


def legacy_release(identification=1):
    return Command(struct.pack(">BBB3x", 0x17, 1, identification))


def reserve(key, address, kind=pr.EXCLUSIVE_ACCESS):
    return pr.reserve_out(pr.RESERVE, pr.basic_list(key, element=address), kind, ELEMENT_SCOPE)


@dataclass(frozen=True)
class Element:
    kind: int
    flags: int
    tag: str | None  # None if it is empty.
    origin: int | None
    identifier: bytes


def _element(kind, tagged, descriptor):
    tag = descriptor[12:44].decode().rstrip(" ") if tagged else ""
    rest = descriptor[48 if tagged else 12:]
    assert len(rest) == 4 + rest[3]
    origin = int.from_bytes(descriptor[10:12], "big") if descriptor[9] & 0x80 else None
    return Element(kind, descriptor[2], tag if descriptor[2] & 1 else None, origin, rest[4:])


def elements(host, **options):
    """The Elements, by address."""
    data, found = host.ok(read_status(**options)), {}
    first, count, length = struct.unpack_from(">HHI", data)
    assert length == len(data) - 8
    rest = data[8:]
    while rest:
        kind, flags, size, length = struct.unpack_from(">BBHI", rest)
        for start in range(8, 8 + length, size):
            found[int.from_bytes(rest[start:start + 2], "big")] = _element(
                kind, flags & 0x80, rest[start:start + size])
        rest = rest[8 + length:]
    assert (first, count) == (min(found, default=0), len(found))
    return found


def inventory(host):
    """The volume tags, by address."""
    return {address: element.tag for address, element in elements(host, flags=CURRENT_DATA).items()
            if element.tag is not None}
