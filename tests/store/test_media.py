"""Files, files on tmpfs, block devices and memory."""
import os
import struct
import subprocess
import tempfile

import pytest

from support import cdb, pr
from support.outcomes import CONFLICT, GOOD
from support.server import DISK, refusal

BLOCKS = 8192


@pytest.fixture
def tmpfs_file():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as path:
        yield f"{path}/{DISK}"


@pytest.fixture
def block_device(folder):
    with open(folder / "backing.img", "wb") as file:
        file.truncate(BLOCKS * cdb.BLOCK)
    attach = subprocess.run(["/sbin/losetup", "--find", "--show", file.name],
                            capture_output=True, text=True)
    if attach.returncode:
        pytest.skip("a loop device needs root, and a kernel that has them")
    yield attach.stdout.strip()
    subprocess.run(["/sbin/losetup", "--detach", attach.stdout.strip()], check=True)


def exercise(server):
    """Fills the disk with many writes at once, and reads it back. Returns the data."""
    host, data, step = server.login(), cdb.pattern(BLOCKS), 128
    assert host.ok(cdb.read_capacity_10()) == struct.pack(">II", BLOCKS - 1, 512)
    assert host.ok(cdb.read(BLOCKS - 1)) == bytes(512)
    tasks = [host.submit(cdb.write(lba, data[lba * 512:(lba + step) * 512]))
             for lba in range(0, BLOCKS, step)]
    assert {task.outcome for task in tasks} == {GOOD}
    host.ok(cdb.write(0, data[:512], flags=cdb.FUA))
    host.ok(cdb.synchronize_cache())
    assert server.login("b").ok(cdb.read(0, BLOCKS)) == data
    return data


def assert_everything_survives(server):
    data = exercise(server)
    pr.establish(pr.WRITE_EXCLUSIVE, server.login(), flags=pr.APTPL)
    stranger = server.power_cycle().login("b")
    assert stranger.ok(cdb.read(0, BLOCKS)) == data
    assert stranger.outcome(cdb.write()) == CONFLICT


def test_memory_leaves_no_files(serve, folder):
    exercise(serve("mem:4M"))
    assert not list(folder.glob("mem*"))


def test_a_file(serve):
    assert_everything_survives(serve(size="4M"))


def test_a_file_on_tmpfs(tmpfs_file, serve):
    assert_everything_survives(serve(tmpfs_file, size="4M"))


def test_a_block_device(block_device, serve, folder):
    assert_everything_survives(serve(block_device, state_dir=folder / "state"))


def test_a_block_device_that_something_else_has_claimed(block_device, folder):
    claim = os.open(block_device, os.O_RDONLY | os.O_EXCL)
    try:
        line = refusal(folder, block_device, "--set", "state_dir=state")
    finally:
        os.close(claim)
    assert block_device in line and "in use" in line


def test_a_partial_last_block_is_left_out(serve, folder):
    (folder / DISK).write_bytes(bytes(2048 * 512 + 100))
    assert serve().login().ok(cdb.read_capacity_10()) == struct.pack(">II", 2047, 512)


@pytest.mark.parametrize("on_tmpfs", [False, True])
def test_a_file_that_shrinks_underneath_gives_an_error(tmpfs_file, serve, folder, on_tmpfs):
    path = tmpfs_file if on_tmpfs else folder / DISK
    host = serve(path).login()
    os.truncate(path, 4096)
    assert host.outcome(cdb.read(100)).startswith("03/")
    host.ok(cdb.read(0))


@pytest.mark.parametrize("blocks", [8, 512], ids=["copied", "sent from the mapping"])
def test_a_mapped_file_that_is_cut_short_gives_sense_and_no_crash(tmpfs_file, serve, blocks):
    host, data = serve(tmpfs_file).login(), cdb.pattern(blocks)
    host.ok(cdb.write(0, data))
    assert host.ok(cdb.read(0, blocks)) == data
    os.truncate(tmpfs_file, 0 if blocks == 8 else 100000)
    assert host.outcome(cdb.read(0, blocks)) == "03/11/00"
    host.ok(cdb.write(0, data))
    assert host.ok(cdb.read(0, blocks)) == data


def test_a_size_completes_an_image_whose_creation_was_cut_short(serve, folder):
    (folder / "disk.img").touch()
    serve(size="1M").login().ok(cdb.write(2047))
    assert (folder / "disk.img").stat().st_size == 1 << 20
