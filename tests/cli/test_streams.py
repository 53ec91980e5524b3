"""Standard streams that are closed or full."""
import pytest

from support import pr
from support.config import CONFIG, rule, target, write_config
from support.server import DISK, picket

CLOSED = ["<&-", ">&-", "2>&-", ">&- 2>&-", "<&- >&- 2>&-"]


def redirected(how):
    return ["sh", "-c", f'exec "$@" {how}', "sh"]


@pytest.mark.parametrize("how", CLOSED)
def test_nothing_takes_the_place_of_a_closed_stream(folder, how):
    look = "streams=$(readlink /proc/$PPID/fd/[012]); echo \"$streams\" >streams"
    done = picket("serve", DISK, "--size", "1M", "--listen", "127.0.0.1:0", "--control", "c.sock",
                  "--run", look, cwd=folder, through=redirected(how))
    assert done.returncode == 0
    streams = (folder / "streams").read_text().split()
    assert [name for name in streams if not name.startswith(("pipe:", "/dev/null"))] == []
    assert len(streams) == 3 and (folder / DISK).read_bytes() == bytes(1 << 20)


@pytest.mark.parametrize("how", [">/dev/full", ">&-"])
@pytest.mark.parametrize("words", ["status", "status --json", "history --follow"])
def test_output_that_is_lost_is_a_failure(launch, words, how):
    server = launch("mem:1M", "--listen", "127.0.0.1:0")
    server.login().ok(pr.register(0xA))
    done = picket(*words.split(), "--control", server.control, through=redirected(how))
    assert done.returncode == 1 and "cannot write to standard output" in done.stderr


def test_a_check_of_the_configuration_cuts_no_line_short(folder):
    luns = list(range(400))
    write_config(folder, target(*["mem:1M"] * len(luns), hosts=[rule("a", luns=luns)]))
    done = picket("serve", "--config", CONFIG, "--check", cwd=folder)
    assert f"LUNs {' '.join(map(str, luns))}\n" in done.stdout
