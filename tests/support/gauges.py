"""What a server's process uses. Its own CPU time is measured, which a busy machine hardly moves."""
import contextlib
import re
import resource
from pathlib import Path

MIB = 1 << 20


def _status(server, field):
    text = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(rf"^{field}:\s*(\d+) kB", text, re.MULTILINE)[1]) * 1024


def memory(server):
    """In bytes, without the pages of media."""
    return _status(server, "RssAnon")


def peak_memory(server):
    return _status(server, "VmHWM")


def cpu_seconds(server):
    threads = Path(f"/proc/{server.process.pid}/task").iterdir()
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


@contextlib.contextmanager
def cheaply(server, mebibytes=64, seconds=2):
    """The block must cost the server less than that much memory and CPU time."""
    peak, time = peak_memory(server), cpu_seconds(server)
    yield
    assert peak_memory(server) - peak < mebibytes * MIB
    assert cpu_seconds(server) - time < seconds


def allow_many_sockets():
    """For the test's own process."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
