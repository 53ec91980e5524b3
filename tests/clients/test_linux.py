"""A real Linux kernel, with open-iscsi and the cluster tools."""
import pytest

from support.guest import run_in_guest

pytestmark = pytest.mark.slow

EXT4_MAGIC = b"\x53\xef"


def test_the_fencing_drill(server):
    assert "done, bad=0" in run_in_guest(server, "fencing-drill")


def test_ext4_is_made_filled_and_checked(serve):
    server = serve(size="48M")
    run_in_guest(server, "ext4-drill")
    assert server.medium(2)[56:58] == EXT4_MAGIC
