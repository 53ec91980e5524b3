"""Runs a script from tests/clients/guest/ under a real Linux kernel."""
import subprocess

from .server import ROOT


def run_in_guest(server, script, lun=0):
    """The script must succeed. Returns its output."""
    port = str(server.portals[0][1])
    done = subprocess.run(
        [ROOT / "tests/tools/linux-guest", "-p", port, script, port, server.target, str(lun)],
        cwd=ROOT / "tests/clients/guest", stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT, text=True, errors="replace")
    print(done.stdout)
    assert done.returncode == 0
    return done.stdout
