"""open-iscsi, with mutual CHAP and digests, while the server is reconfigured under it."""
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.guest import run_in_guest
from support.server import DISK
from support.waiting import eventually

pytestmark = pytest.mark.slow

RECORD_BLOCKS, OLD_RECORDS = 8, 4096
CONFIG = """
listen: ["127.0.0.1:0"]
targets:
  - name: iqn.2026-12.test:reloaded
    hosts:
      - name: iqn.2026-12.test:guest
        chap: {user: guest, secret: the-guests-secret}
        mutual_chap: {user: target, secret: the-targets-secret}
    disks:
"""


def test_it_keeps_writing_through_a_reload_and_a_resize(launch, folder):
    def configure(*disks):
        (folder / "picket.yaml").write_text(CONFIG + "".join(f"      - {d}\n" for d in disks))

    def has_record(number):
        return server.medium(number * RECORD_BLOCKS).split() == [b"record", b"%d" % number]

    def reload_after(number, *disks):
        eventually(lambda: has_record(number) or guest.done(), f"record {number}", timeout=600)
        configure(*disks)
        server.ask("reload")
        return server.sessions_of("guest")

    configure(f"{{path: {DISK}, size: 16M}}")
    server = launch("--config", "picket.yaml")
    with ThreadPoolExecutor() as pool:
        guest = pool.submit(run_in_guest, server, "reload-drill")
        first = reload_after(3, f"{{path: {DISK}, size: 16M, persist: always}}", "mem:1M")
        second = reload_after(8, f"{{path: {DISK}, size: 32M, persist: always}}", "mem:1M")
        output = guest.result()

    assert first[0]["authenticated"] and first[0]["address"] == second[0]["address"]
    assert "header_digest:1" in output and "data_digest:1" in output
    count, size = map(int, re.search(r"records=(\d+) size=(\d+)", output).groups())
    assert count > 8 and size == 32 << 20
    assert all(has_record(number) for number in (*range(count), OLD_RECORDS))
