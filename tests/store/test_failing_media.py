"""GOOD means stored: flushes, and media that are full or failing."""
import errno
import resource
import signal

import pytest

from support import cdb, modes, web
from support.outcomes import GOOD, NO_SPACE, READ_ERROR, WRITE_ERROR
from support.server import DISK

DURABLE_WRITES = {"fua": cdb.write(flags=cdb.FUA), "verified": cdb.write_and_verify()}


@pytest.fixture
def server(serve_shimmed):
    return serve_shimmed()


def is_stable(shim):
    """Whether the last write to the disk was durable in itself, or has been flushed since."""
    last = [call for call in shim.calls if call.path == DISK and call.kind != "read"][-1]
    return last.kind == "sync" or last.durable


@pytest.mark.parametrize("name", DURABLE_WRITES)
def test_a_write_that_must_be_durable_is(host, shim, name):
    host.ok(DURABLE_WRITES[name])
    assert is_stable(shim)


@pytest.mark.parametrize("command", [
    cdb.synchronize_cache(), cdb.synchronize_cache(size=16), cdb.start_stop_unit(start=False),
], ids=["10", "16", "stop"])
def test_a_flush_is_answered_only_once_it_is_done(host, shim, command):
    host.ok(cdb.write())
    assert modes.get(host, "wce") == 1 and not is_stable(shim)
    gate = shim.hold("sync")
    task = host.submit(command)
    gate.await_call()
    assert task.is_unanswered()
    gate.release()
    assert task.outcome == GOOD


@pytest.mark.parametrize("wce", [1, 0])
def test_a_read_with_fua_flushes_what_the_cache_has_from_before(host, shim, wce):
    host.ok(cdb.write())
    host.ok(modes.change(host, wce=wce))
    host.ok(cdb.read(flags=cdb.FUA))
    assert is_stable(shim)


def test_a_flush_does_not_ride_on_one_that_began_before_its_write(host, shim):
    host.ok(cdb.write(0))
    gate = shim.hold("sync")
    first = host.submit(cdb.synchronize_cache())
    gate.await_call()
    host.ok(cdb.write(1))
    second = host.submit(cdb.synchronize_cache())
    host.ping()
    gate.release()
    assert (first.outcome, second.outcome) == (GOOD, GOOD)
    assert sum(call.kind == "sync" and call.path == DISK for call in shim.calls) >= 2


@pytest.mark.parametrize("threads", [1, 2])
def test_flushes_that_wait_share_the_next_and_hold_up_no_other_disk(serve_shimmed, shim, threads):
    hosts = serve_shimmed(DISK, "other.img", threads=threads).hosts("ab")
    hosts[0].attentions(lun=1)
    gate = shim.hold("sync")
    flushes = [hosts[0].submit(cdb.synchronize_cache())]
    gate.await_call()
    for host in hosts:
        flushes += [host.submit(cdb.synchronize_cache()) for _ in range(40)]
        host.ping()
    shim.calls.clear()
    hosts[0].ok(cdb.write(flags=cdb.FUA), lun=1)
    gate.release()
    assert {flush.outcome for flush in flushes} == {GOOD}
    assert sum(call.kind == "sync" and call.path == DISK for call in shim.calls) == 2


@pytest.mark.parametrize("error, outcome", [(errno.ENOSPC, NO_SPACE), (errno.EDQUOT, NO_SPACE),
                                            (errno.EIO, WRITE_ERROR)])
def test_a_write_that_fails(host, shim, error, outcome):
    fault = shim.fail("write", error)
    assert {host.outcome(command) for command in (cdb.write(), cdb.write_and_verify())} == {outcome}
    host.ok(cdb.read())
    fault.release()
    host.ok(cdb.write())


def test_a_read_that_fails_returns_no_data(host, shim):
    shim.fail("read", errno.EIO, lba=7)
    for command in (cdb.read(7), cdb.verify(7), cdb.verify_bytes(7, bytes(512))):
        task = host.run(command)
        assert (task.outcome, task.data) == (READ_ERROR, b"")
    host.ok(cdb.read(8))


def test_a_failed_flush_is_never_followed_by_one_that_succeeds(server, host, shim):
    host.ok(cdb.write())
    fault = shim.fail("sync", errno.EIO)
    assert host.outcome(cdb.synchronize_cache()) == WRITE_ERROR
    fault.release()
    assert server.login("b").outcome(cdb.synchronize_cache()) == WRITE_ERROR
    assert DISK in server.log
    server.kill()


def test_a_failed_last_flush_shows_in_the_exit_status(server, host, shim):
    host.ok(cdb.write())
    shim.fail("sync", errno.EIO)
    server.process.send_signal(signal.SIGTERM)
    assert server.wait() > 0 and DISK in server.log


def test_a_write_that_the_kernel_cuts_short_is_not_good(serve):
    server = serve()
    host = server.login()
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
    assert host.outcome(cdb.write(2040, cdb.pattern(16))) in (NO_SPACE, WRITE_ERROR)
    assert host.outcome(cdb.write(4096)) in (NO_SPACE, WRITE_ERROR)
    host.ok(cdb.write(0))


def test_a_failed_flush_shows_in_the_health(serve_shimmed, shim):
    server = serve_shimmed(http=web.LISTEN)
    assert web.fetch(server, "/health").status == 200
    shim.fail("sync", errno.EIO)
    assert server.login().outcome(cdb.synchronize_cache()) == WRITE_ERROR
    health = web.fetch(server, "/health")
    assert health.status == 503 and "LUN 0" in health.text and "Input/output error" in health.text
    server.kill()
