"""A real Linux kernel, with open-iscsi and the cluster tools."""
import pytest

from support.guest import run_in_guest
from support.server import DISK

pytestmark = pytest.mark.slow

EXT4_MAGIC = b"\x53\xef"


def test_the_fencing_drill(server):
    assert "done, bad=0" in run_in_guest(server, "fencing-drill")


def test_ext4_is_made_filled_and_checked(serve):
    server = serve(size="48M")
    run_in_guest(server, "ext4-drill")
    assert server.medium(2)[56:58] == EXT4_MAGIC


def test_fstrim_shrinks_the_backing_file(launch):
    server = launch(DISK, "--size", "48M", "--listen", "127.0.0.1:0")
    run_in_guest(server, "fstrim-drill")
    image = server.folder / DISK
    assert b"trimmed\n" * 64 not in image.read_bytes() and image.stat().st_blocks * 512 < 8 << 20
