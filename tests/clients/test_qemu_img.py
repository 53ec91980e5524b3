"""QEMU's own initiator."""
import subprocess

from support import cdb
from support.server import DISK_BLOCKS


def qemu_img(*arguments):
    return subprocess.run(["qemu-img", *arguments], capture_output=True, text=True, timeout=60)


def test_copies_an_image_and_finds_it_identical(server, host, folder):
    quarter = DISK_BLOCKS // 4
    image, data = folder / "image.raw", cdb.pattern(quarter) + bytes(quarter * cdb.BLOCK)
    image.write_bytes(data * 2)
    host.ok(cdb.write(quarter))
    copy = qemu_img("convert", "-n", "-f", "raw", "-O", "raw", image, server.urls[0])
    assert (copy.returncode, copy.stderr) == (0, "")
    assert server.medium(0, DISK_BLOCKS) == data * 2

    compare = ("compare", "-f", "raw", "-F", "raw", image, server.urls[0])
    assert qemu_img(*compare).stdout == "Images are identical.\n"
    host.ok(cdb.write(quarter))
    assert qemu_img(*compare).returncode == 1
