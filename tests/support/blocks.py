"""The block commands beyond reading and writing: provisioning, atomic updates, removable media."""
import struct

from .cdb import BLOCK, Command, block_cdb, inquiry

UNMAP_BIT, NO_DATA_OUT = 0x08, 0x01
WRITE_SAME = {10: 0x41, 16: 0x93}
PREFETCH = {10: 0x34, 16: 0x90}


def write_same(lba, blocks, block=bytes(BLOCK), size=16, flags=0):
    return Command(block_cdb(WRITE_SAME, size, lba, blocks, flags), block)


def unmap_list(parameters):
    return Command(struct.pack(">B6xHx", 0x42, len(parameters)), parameters)


def unmap(*extents):
    body = b"".join(struct.pack(">QI4x", *extent) for extent in extents)
    return unmap_list(struct.pack(">HH4x", len(body) + 6, len(body)) + body)


def get_lba_status(lba, length=4096):
    return Command(struct.pack(">BBQIxx", 0x9E, 0x12, lba, length), length_in=length)


def compare_and_write(lba, expected, new, flags=0, block_size=BLOCK):
    return Command(struct.pack(">BBQ3xBxx", 0x89, flags, lba, len(new) // block_size),
                   expected + new)


def orwrite(lba, data):
    return Command(block_cdb({16: 0x8B}, 16, lba, len(data) // BLOCK), data)


def prefetch(lba, blocks, size=10):
    return Command(block_cdb(PREFETCH, size, lba, blocks))


def prevent_removal(prevent):
    return Command(struct.pack(">B3xBx", 0x1E, prevent))


def runs(host, lba=0):
    """(first block, count, mapped) for each run that GET LBA STATUS reports."""
    data = host.ok(get_lba_status(lba))
    return [(first, count, not state)
            for first, count, state in struct.iter_unpack(">QIB3x", data[8:])]


def limits(host):
    """The block limits page."""
    names = "compare_and_write", "transfer", "unmap_blocks", "unmap_descriptors", "write_same"
    return dict(zip(names, struct.unpack_from(">5xB2xI8xII8xQ", host.ok(inquiry(0xB0)))))
