"""`picket status` and its control socket."""
import contextlib
import os
import re
import socket
import stat

import pytest

from support import pr
from support.server import DISK, PICKET, picket


def test_shows_the_disks(serve):
    server = serve(DISK, "mem:1M")
    (target,) = server.status()["targets"]
    assert (target["name"], target["sessions"]) == (server.target, [])
    assert [(disk["lun"], disk["size"], disk["block_size"]) for disk in target["disks"]] == [
        (0, 16 << 20, 512), (1, 1 << 20, 512)]
    disk = target["disks"][0]
    assert disk["path"].endswith(DISK) and disk["serial"] and not disk["damaged"]
    assert disk["registrations"] == disk["reservations"] == []


def test_shows_the_sessions(serve):
    server = serve(ports=2)
    host = server.login(isid=0x80123456789A, port=2, settle=False)
    (session,) = server.sessions_of("a")
    assert (int(session["isid"], 16), session["target_port"]) == (host.isid, 2)
    assert session["address"] == "127.0.0.1:%d" % host.connection.socket.getsockname()[1]


@pytest.mark.parametrize("ignoring, ports", [(False, ["1", "2"]), (True, ["all"])])
def test_a_registration_is_on_all_ports_only_while_they_are_ignored(serve, ignoring, ports):
    server = serve(ports=2, dialect="draft")
    host = server.login()
    host.ok(pr.set_capabilities(ignoring))
    host.ok(pr.register(0xA, flags=pr.ALL_TG_PT | (pr.IGNORE_TARGET_PORT if ignoring else 0)))
    assert re.findall(r" (\w+) +0x0*a$", server.ask("status"), re.M) == ports


def test_shows_registrations_and_the_holder(server):
    a, b = server.hosts("ab")
    a.ok(pr.register(0xA))
    b.ok(pr.register(0xFEDCBA9876543210, flags=pr.APTPL))
    b.ok(pr.reserve(0xFEDCBA9876543210, pr.WRITE_EXCLUSIVE_REGISTRANTS))
    disk = server.disk_status()
    assert (disk["generation"], disk["persistent"]) == (2, True)
    assert {(entry["initiator"], int(entry["key"], 16), entry["holder"])
            for entry in disk["registrations"]} == {
        (a.name, 0xA, False), (b.name, 0xFEDCBA9876543210, True)}
    (reservation,) = disk["reservations"]
    assert (reservation["kind"], reservation["initiator"]) == ("persistent", b.name)
    text = server.ask("status")
    assert all(word in text for word in (server.target, DISK, a.name, b.name, "fedcba9876543210"))


def test_shows_a_legacy_reservation(server, host):
    host.ok(pr.legacy_reserve())
    (reservation,) = server.disk_status()["reservations"]
    assert (reservation["kind"], reservation["initiator"]) == ("legacy", host.name)


def test_shows_thousands_of_registrations(server, host):
    host.ok(pr.register_ports(0xA, [pr.transport_id("iqn.2026-12.test:b", n) for n in range(2000)]))
    assert len(server.disk_status()["registrations"]) == 2001


def test_only_the_owner_can_use_the_socket_whatever_the_umask(launch):
    server = launch("mem:1M", "--listen", "127.0.0.1:0", umask=0)
    assert stat.S_IMODE(server.control.stat().st_mode) & 0o077 == 0


def test_without_a_server_it_names_the_socket(folder):
    done = picket("status", "--control", folder / "absent.sock")
    assert done.returncode > 0 and done.stdout == ""
    assert "absent.sock" in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize("request_bytes", [b"", b"\xff\x00nonsense\n", b"{}\n", b"[" * (1 << 20)],
                         ids=["silence", "nonsense", "empty", "huge"])
def test_a_bad_client_of_the_socket_blocks_no_other(server, request_bytes):
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(1)
        client.connect(str(server.control))
        with contextlib.suppress(OSError):
            client.sendall(request_bytes)
        assert server.status()["targets"]


def test_silent_clients_cannot_use_up_the_socket(server):
    with contextlib.ExitStack() as stack:
        for _ in range(100):
            stack.enter_context(socket.socket(socket.AF_UNIX)).connect(str(server.control))
        assert server.status()["targets"]


def test_another_user_is_turned_away_even_if_the_mode_lets_it_in(launch, unprivileged):
    if not unprivileged:
        pytest.skip("only root can act as another user")
    server = launch("mem:1M", "--listen", "127.0.0.1:0")
    server.control.chmod(0o666)
    done = picket("status", "--control", server.control, **unprivileged)
    assert done.returncode == 1 and done.stdout == "" and "hung up" in done.stderr


def test_a_second_server_starts_beside_the_default_socket(folder, unprivileged):
    runtime = folder / "run"
    runtime.mkdir()
    runtime.chmod(0o777)
    program = unprivileged.get("executable", PICKET)
    second = f"{program} serve mem:2M --listen 127.0.0.1:0 --run '{program} status'"
    done = picket("serve", "mem:1M", "--listen", "127.0.0.1:0", "--run", second, cwd=folder,
                  env={**os.environ, "XDG_RUNTIME_DIR": str(runtime)}, **unprivileged)
    assert done.returncode == 0 and "LUN 0: mem:1M" in done.stdout
    assert f"--control {runtime}/picket/control-" in done.stderr
    assert os.listdir(runtime / "picket") == []


def test_names_reach_the_terminal_as_plain_text(launch):
    server = launch(os.fsdecode(b"\x1b[2J\xff.img"), "--size", "1M", "--listen", "127.0.0.1:0")
    server.login("a\u009b2J")
    for text in (server.ask("status"), server.ask("status", "--json")):
        assert "[2J?.img" in text and text.replace("\n", "").isprintable()
