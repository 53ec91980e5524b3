"""libiscsi's conformance suite, in which a test that skips itself does not count as passed."""
import re
import subprocess

import pytest

from support.server import DISK, ROOT

CORE = r"Prin|Prout|Reserve6|\.Read1|\.Write1|iSCSIcmdsn|iSCSIdatasn|iSCSITMF"
# It asks about one block and expects an answer about another: see docs/commands.md.
AGAINST_THE_STANDARD = "ALL.GetLBAStatus.UnmapSingle"


def conformance(server, only=""):
    """The numbers of tests that passed and failed, and the report."""
    report = subprocess.run(
        ["/usr/bin/python3", ROOT / "tests/tools/conformance", *server.urls, "--only", only],
        capture_output=True, text=True, timeout=900).stdout
    passed, failed = re.search(r"(\d+) passed, (\d+) failed", report).groups()
    return int(passed), int(failed), report


def test_reservations_reads_writes_and_the_transport(serve):
    passed, failed, report = conformance(serve(ports=2, size="64M"), CORE)
    assert failed == 0 and passed >= 65, report


@pytest.mark.slow
def test_the_whole_suite(launch):
    server = launch(DISK, "--size", "1G", *["--listen", "127.0.0.1:0"] * 2)
    passed, _, report = conformance(server)
    assert re.findall(r"^failed +(\S+):", report, re.M) == [AGAINST_THE_STANDARD] and passed >= 194


def test_a_removable_disk(serve):
    server = serve(removable="on")
    passed, failed, report = conformance(server, "NoMedia|PreventAllow|StartStopUnit")
    assert (passed, failed) == (12, 0), report


def test_a_read_only_disk(serve):
    passed, failed, report = conformance(serve(read_only="on"), r"\.ReadOnly\.")
    assert (passed, failed) == (1, 0), report


def test_the_copy_manager(serve):
    passed, failed, report = conformance(serve(), "ExtendedCopy|ReceiveCopyResults")
    assert (passed, failed) == (8, 0), report
