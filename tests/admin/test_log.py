"""Hosts cannot flood the log, nor crowd anything out of it."""
import errno
import re
import time

from support import cdb


def send_rubbish(server, count):
    for _ in range(count):
        session = server.connect()
        session.connection.send_bytes(b"\xff" * 48)
        session.connection.wait_closed()


def test_a_flood_is_counted_instead(server):
    began = time.monotonic()
    send_rubbish(server, 300)
    seconds = int(time.monotonic() - began) + 2
    written = server.log.count("closing the connection")
    assert 20 <= written <= 20 * seconds and "are counted instead" in server.log
    server.stop()
    assert written + sum(map(int, re.findall(r"(\d+) more .* left out", server.log))) == 300


def test_the_next_second_has_its_own_lines(server):
    send_rubbish(server, 100)
    before = server.log.count("closing the connection")
    time.sleep(1.1)
    send_rubbish(server, 1)
    assert server.log.count("closing the connection") == before + 1
    assert "left out" in server.log


def test_a_flood_hides_no_storage_error(serve_shimmed, shim):
    server = serve_shimmed()
    host = server.login()
    shim.fail("write", errno.EIO)
    for _ in range(3):
        send_rubbish(server, 50)
        host.outcome(cdb.write())
    assert server.log.count("cannot write") == 3
