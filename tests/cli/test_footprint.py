"""The client commands' libraries are in the same binary, and must not weigh on a server."""
import re
from pathlib import Path

import pytest

MILLISECOND = 10**6


def test_an_idle_server_is_small_and_started_quickly(serve):
    process = Path(f"/proc/{serve('mem:1G').process.pid}")
    if "libasan" in (process / "maps").read_text():
        pytest.skip("the sanitizers multiply both figures")
    resident_kib = int(re.search(r"VmRSS:\s*(\d+)", (process / "status").read_text())[1])
    # Time on the processor, since the clock's would depend on what else is running.
    running = int((process / "schedstat").read_text().split()[0])
    assert resident_kib < 10 * 1024 and running < 50 * MILLISECOND
