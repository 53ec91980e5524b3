"""Other people's initiators, and picket check, with one path through each of two gateways."""
import re
import subprocess

import pytest

from support import cdb, pr
from support.server import PICKET, ROOT

pytestmark = [pytest.mark.slow, pytest.mark.ceph]

# Without OrWrite.Verify, whose 65,000 sectors take a trip to Ceph each, a minute in all, and
# GetLBAStatus.UnmapSingle, which asks about block 9 and wants to be told of block 16.
DATA = (r"CompareAndWrite|OrWrite\.(?!Verify)|\.Unmap\.|GetLBAStatus\.(?!UnmapSingle)|ExtendedCopy"
        "|WriteSame16|Write10|Read10")


@pytest.fixture
def urls(image):
    return [gateway.urls[0] for gateway in image.gateways(2)]


def run(*command):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                          timeout=600)
    print(done.stdout, done.stderr)
    return done


@pytest.mark.parametrize("suites, least", [
    ("Prin|Prout|Reserve6|MultipathIO", 31),
    (DATA, 47)],
    ids=["reservations-and-multipath", "data"])
def test_libiscsi(urls, suites, least):
    done = run("/usr/bin/python3", ROOT / "tests/tools/conformance", *urls, "--only", suites)
    assert done.returncode == 0 and int(re.search(r"(\d+) passed", done.stdout)[1]) >= least


def test_picket_check(urls):
    done = run(PICKET, "check", "--yes", *urls)
    assert (done.returncode, done.stderr) == (0, "")


def test_linux_multipath_keeps_its_data_and_reservation_when_a_gateway_is_killed(image):
    first, second = image.gateways(2)
    ports = [str(gateway.portals[0][1]) for gateway in (first, second)]
    with subprocess.Popen(
            [ROOT / "tests/tools/linux-guest", "-p", ports[0], "-p", ports[1], "gateway-drill",
             ports[0], first.target, "0", ports[1]], cwd=ROOT / "tests/clients/guest", text=True,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as guest:
        for line in guest.stdout:
            print(line, end="")
            if line.startswith("kill the first gateway"):
                assert first.disk_status()["counters"]["written_bytes"] > 0
                first.kill()
    assert guest.returncode == 0 and not first.process
    host = second.login("outside")
    assert pr.reservation(host) == (0xA, pr.WRITE_EXCLUSIVE_REGISTRANTS)
    assert host.ok(cdb.read()).startswith(b"000000000000001\n")
