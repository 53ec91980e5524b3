"""No reply carries stale memory or another disk's data, and no masked LUN can be reached."""
import itertools
import struct

import pytest

from support import blocks, cdb, modes, pr
from support.cdb import BLOCK, Command
from support.outcomes import GOOD, LUN_NOT_SUPPORTED
from support.pdu import NO_TAG, Function, FunctionResponse, Opcode

MARK = 0xC7
STAIN = bytes([MARK]) * 3
SIZES = [1 << shift for shift in range(9, 21)]
CONFIGURATION = """
listen: ['127.0.0.1:0']
io: {io}
targets:
  - name: iqn.2026-12.test:disks
    hosts:
      - {{name: 'iqn.2026-12.test:owner'}}
      - {{name: 'iqn.2026-12.test:other', luns: [0]}}
    disks:
      - {{path: '{disk}', serial: open, cache: {cache}}}
      - {{path: secret.img, size: 4M, serial: secret}}
"""


@pytest.fixture(params=[("open.img", "writeback"), ("open.img", "direct"), ("mem:4M", "writeback")],
                ids="-".join)
def server(request, launch, folder, io):
    disk, cache = request.param
    with open(folder / "open.img", "wb") as file:
        file.truncate(4 << 20)
    (folder / "picket.yaml").write_text(CONFIGURATION.format(io=io, disk=disk, cache=cache))
    return launch("--config", "picket.yaml")


@pytest.fixture
def owner(server):
    return server.login("owner", lun=1)


@pytest.fixture
def other(server):
    return server.login("other")


def stain_buffers(owner, sizes=SIZES):
    """Leaves the secret disk's data in the buffers that the next commands will be given."""
    for size in sizes:
        owner.ok(cdb.write(0, bytes([MARK]) * size, flags=cdb.FUA))
        owner.ok(cdb.read(0, size // BLOCK))


def assert_clean(task):
    sent = [task.wait().response, *task.data_pdus]
    assert not any(STAIN in bytes(pdu.header[:4] + pdu.header[32:]) + pdu.data for pdu in sent)


def questions():
    yield from (cdb.inquiry(page, 4096)
                for page in (None, 0x00, 0x80, 0x83, 0x86, 0x8F, 0xB0, 0xB1, 0xB2))
    yield from (modes.sense(modes.ALL_PAGES, values, size, descriptors=True)
                for values, size in itertools.product(range(4), (6, 10)))
    yield from (pr.reserve_in(action) for action in range(4))
    yield from (cdb.request_sense(), cdb.request_sense(descriptor=True), cdb.read_capacity_10(),
                cdb.read_capacity_16(512), cdb.report_luns(), cdb.report_opcodes(),
                cdb.report_opcodes(0x80), cdb.report_opcodes(0x81, 0x28), blocks.get_lba_status(0))
    yield Command(struct.pack(">BB4xIxx", 0xA3, 0x0A, 512), length_in=512)  # Target port groups
    yield Command(struct.pack(">BB8xIxx", 0x84, 0x03, 512), length_in=512)  # The copy limits
    yield Command(struct.pack(">B6xHx", 0x37, 512), length_in=512)  # Defects
    yield Command(struct.pack(">B5xIxx", 0xB7, 512), length_in=512)


def test_no_reply_has_a_byte_that_was_not_set(owner, other):
    other.ok(pr.register(0xA))
    other.ok(pr.reserve(0xA, pr.WRITE_EXCLUSIVE))
    for question in questions():
        stain_buffers(owner, SIZES[:4])
        task = other.run(question, expected_length=65536)
        assert task.outcome == GOOD, question
        assert_clean(task)
        # Three in a row could be missed in a short gap, so the answer must also not vary.
        other.ok(cdb.write(0, bytes(BLOCK), flags=cdb.FUA))
        for size in SIZES[:4]:
            other.ok(cdb.read(0, size // BLOCK))
        assert other.ok(question) == task.data or question == blocks.get_lba_status(0), question


def test_no_reply_has_an_address(server):
    """A spare buffer begins with the address of the next, which is another in each process."""
    def answers(host):
        for question in questions():
            writes = [host.stall(lba) for lba in range(4)]
            assert {write.release().outcome for write in writes} == {GOOD}
            yield host.ok(question)

    first = list(answers(server.login("other")))
    assert list(answers(server.power_cycle().login("other"))) == first


def test_holes_read_as_zeros(owner, other):
    other.ok(cdb.write(0, cdb.pattern(64)))
    other.ok(blocks.unmap((0, 64)))
    for size in SIZES:
        stain_buffers(owner, [size])
        assert other.ok(cdb.read(0, size // BLOCK), expected_length=2 * size) == bytes(size)


@pytest.mark.parametrize("command", [
    cdb.write(0, bytes(8 * BLOCK)), cdb.write_and_verify(0, bytes(8 * BLOCK)),
    blocks.orwrite(0, bytes(8 * BLOCK)), blocks.write_same(0, 8),
    blocks.write_same(0, 8, b"", flags=blocks.NO_DATA_OUT),
    blocks.compare_and_write(0, bytes(8 * BLOCK), bytes(8 * BLOCK)),
], ids=lambda command: command.cdb[:2].hex())
def test_a_write_that_brings_too_little_data_stores_nothing_stale(owner, other, command):
    for length in (0, 100, BLOCK, 8 * BLOCK, 9 * BLOCK):
        stain_buffers(owner, SIZES[:6])
        assert_clean(other.run(Command(command.cdb, command.data_out[:length])))
        assert other.ok(cdb.read(0, 16)) == bytes(16 * BLOCK)


def test_an_echo_has_only_its_own_bytes(owner, other):
    stain_buffers(owner)
    owner.ping(bytes([MARK]) * 4096)
    other.connection.piece_size = 30
    assert [other.ping(b"x" * length).data for length in range(5)] == [
        b"x" * length for length in range(5)]
    other.send(other.request(Opcode.SNACK, immediate=True, ttt=NO_TAG))
    assert STAIN not in other.expect_reject().data


def test_a_masked_lun_is_like_one_that_does_not_exist(other):
    for command in (cdb.read(), cdb.write(), pr.register(0xB), pr.legacy_reserve(), *questions()):
        masked, absent = (other.run(command, lun=lun) for lun in (1, 2))
        assert (masked.outcome, masked.data) == (absent.outcome, absent.data)
    assert other.outcome(cdb.read(), lun=1) == LUN_NOT_SUPPORTED


def test_no_reset_reaches_a_masked_lun(owner, other):
    owner.ok(pr.legacy_reserve())
    write = owner.stall()
    for function in (Function.ABORT_TASK_SET, Function.CLEAR_ACA, Function.CLEAR_TASK_SET,
                     Function.LOGICAL_UNIT_RESET):
        assert other.manage(function, lun=1) == FunctionResponse.NO_SUCH_LUN
    assert other.manage(Function.TARGET_WARM_RESET) == FunctionResponse.COMPLETE
    assert other.manage(Function.TARGET_COLD_RESET) != FunctionResponse.COMPLETE
    assert (write.release().outcome, owner.attentions()) == (GOOD, [])
