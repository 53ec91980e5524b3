"""libiscsi's conformance suite, in which a test that skips itself does not count as passed."""
import re
import subprocess

from support.server import ROOT

CORE = r"Prin|Prout|Reserve6|\.Read1|\.Write1|iSCSIcmdsn|iSCSIdatasn|iSCSITMF"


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
