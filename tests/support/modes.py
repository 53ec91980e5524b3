"""MODE SENSE and MODE SELECT."""
import struct

from .cdb import Command

CACHING, CONTROL, POWER_CONDITION, SESSION_POLICY, ALL_PAGES = 0x08, 0x0A, 0x1A, 0x20, 0x3F
CURRENT, CHANGEABLE, DEFAULT, SAVED = range(4)
SAVABLE = 0x80  # In byte 0 of a page.
HEADER_SIZE = {6: 4, 10: 8}

# Page, byte, lowest bit and width of each field that a test sets by name.
FIELDS = {
    "wce": (CACHING, 2, 2, 1),
    "tst": (CONTROL, 2, 5, 3),
    "d_sense": (CONTROL, 2, 2, 1),
    "qerr": (CONTROL, 3, 1, 2),
    "interlock": (CONTROL, 4, 4, 2),
    "swp": (CONTROL, 4, 3, 1),
    "tas": (CONTROL, 5, 6, 1),
}


def sense(code, values=CURRENT, size=6, length=255, descriptors=False, subpage=0):
    head = (0 if descriptors else 0x08, values << 6 | code, subpage, length)
    if size == 6:
        return Command(struct.pack(">BBBBBx", 0x1A, *head), length_in=length)
    return Command(struct.pack(">BBBB3xHx", 0x5A, *head), length_in=length)


def select_list(parameters, size=6, save=False):
    if size == 6:
        return Command(struct.pack(">BBxxBx", 0x15, 0x10 | save, len(parameters)), parameters)
    return Command(struct.pack(">BB5xHx", 0x55, 0x10 | save, len(parameters)), parameters)


def select(page, size=6, save=False):
    header = bytes(HEADER_SIZE[size])
    return select_list(header + bytes([page[0] & ~SAVABLE]) + page[1:], size, save)


def pages(host, code=ALL_PAGES, values=CURRENT, size=6):
    """The pages that MODE SENSE returns, by their codes."""
    data = host.ok(sense(code, values, size))
    length_size = HEADER_SIZE[size] // 4
    assert int.from_bytes(data[:length_size], "big") == len(data) - length_size
    rest, found = data[HEADER_SIZE[size]:], {}
    while rest:
        length = 2 + rest[1]
        assert length <= len(rest)
        found[rest[0] & 0x3F], rest = rest[:length], rest[length:]
    return found


def page(host, code, values=CURRENT):
    return pages(host, code, values)[code]


def get(host, name, values=CURRENT):
    code, byte, shift, width = FIELDS[name]
    return page(host, code, values)[byte] >> shift & (1 << width) - 1


def change(host, size=6, save=False, **fields):
    """The MODE SELECT, not yet sent, that sets some fields of one page and keeps the rest."""
    (code,) = {FIELDS[name][0] for name in fields}
    changed = bytearray(page(host, code))
    for name, value in fields.items():
        _, byte, shift, width = FIELDS[name]
        changed[byte] = changed[byte] & ~((1 << width) - 1 << shift) | value << shift
    return select(bytes(changed), size, save)


def configure(host, *others, save=False, **fields):
    """Sets fields, and takes the unit attention that this gives the `others`."""
    host.ok(change(host, save=save, **fields))
    for other in others:
        other.attentions()
