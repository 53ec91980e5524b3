"""The command sequences of cluster software, replayed."""
import struct

from support import cdb, modes, pr
from support.outcomes import CONFLICT, GOOD
from support.pdu import Function

WERO, EARO = pr.WRITE_EXCLUSIVE_REGISTRANTS, pr.EXCLUSIVE_ACCESS_REGISTRANTS


def fence_scsi_step(host, command):
    """The agent soaks up one unit attention, and no more, before each command."""
    host.run(cdb.unit_ready())
    return host.ok(command)


def fence_scsi_keys(host):
    data = fence_scsi_step(host, pr.reserve_in(pr.READ_KEYS))
    return sorted(key for key, in struct.iter_unpack(">Q", data[8:]))


def fence_scsi_join(host, key):
    was_listed = key in fence_scsi_keys(host)
    fence_scsi_step(host, pr.force_register(key))
    if was_listed:
        fence_scsi_step(host, pr.preempt(key, key, WERO))
    if len(fence_scsi_step(host, pr.reserve_in(pr.READ_RESERVATION))) == 8:
        fence_scsi_step(host, pr.reserve(key, WERO))


def test_fence_scsi_joins_fences_and_lets_the_victim_rejoin(server):
    a, b = (server.login(name, settle=False) for name in "ab")
    fence_scsi_join(b, 0xB)
    fence_scsi_join(a, 0xA)
    fence_scsi_step(a, pr.preempt_and_abort(0xA, 0xB, WERO))
    assert fence_scsi_keys(a) == [0xA]
    b.run(cdb.unit_ready())
    assert b.outcome(cdb.write()) == CONFLICT
    fence_scsi_join(b, 0xB)
    b.ok(cdb.write())


def test_fence_scsi_rejoins_after_a_fence_that_it_slept_through(server):
    a, b = server.hosts("ab")
    pr.establish(WERO, a, b)
    server.drop(b)
    a.ok(pr.preempt_and_abort(0xA, 0xB, WERO))
    b = server.login("b", settle=False)
    fence_scsi_join(b, 0xB)
    b.ok(cdb.write())


def test_fence_scsi_sweeps_away_the_holder_that_it_was_before_a_reboot(server, host):
    fence_scsi_join(host, 0xA)
    server.drop(host)
    reborn = server.login(isid=2, settle=False)
    fence_scsi_join(reborn, 0xA)
    assert pr.full_status(reborn) == {pr.Registration(0xA, pr.port_of(reborn), holds=WERO)}


def test_fence_scsi_sweeps_away_the_registrant_that_it_was_before_a_reboot(server):
    a, b = server.hosts("ab")
    pr.establish(WERO, a, b)
    server.drop(b)
    reborn = server.login("b", isid=2, settle=False)
    fence_scsi_join(reborn, 0xB)
    assert pr.full_status(a) == {pr.Registration(0xA, pr.port_of(a), holds=WERO),
                                 pr.Registration(0xB, pr.port_of(reborn))}


def multipath(server):
    paths = [server.login(isid=isid, port=port) for port in (1, 2) for isid in (1, 2)]
    tasks = [path.submit(pr.register(0xA)) for path in paths]
    assert {task.outcome for task in tasks} == {GOOD}
    paths[0].ok(pr.reserve(0xA, WERO))
    return paths


def test_mpathpersist_registers_and_releases_down_all_paths(serve):
    holder, *others = multipath(serve(ports=2))
    assert pr.keys(holder) == [0xA] * 4
    for path in others:
        path.ok(pr.release(0xA, WERO))
    assert pr.reservation(holder) == (0xA, WERO)
    holder.ok(pr.release(0xA, WERO))
    assert pr.reservation(holder) is None


def test_mpathpersist_takes_over_from_a_dead_path(serve):
    server = serve(ports=2)
    holder, survivor, sibling, _ = multipath(server)
    server.drop(holder)
    survivor.ok(pr.preempt(0xA, 0xA, WERO))
    assert pr.full_status(survivor) == {pr.Registration(0xA, pr.port_of(survivor), holds=WERO)}
    sibling.attentions()
    sibling.ok(pr.force_register(0))
    assert pr.keys(sibling) == [0xA]


def test_pnfs_repeats_its_reservation_and_fences_with_type_0(server):
    metadata_server, client = server.hosts("ab")
    for _ in range(2):
        metadata_server.ok(pr.force_register(0xA, pr.APTPL))
        metadata_server.ok(pr.reserve(0xA, EARO))
    for command in (cdb.inquiry(0x83), cdb.report_luns(), cdb.unit_ready(), cdb.read_capacity_10(),
                    cdb.read_capacity_16()):
        client.ok(command)
    client.ok(pr.force_register(0xB, pr.APTPL))
    client.ok(cdb.write())
    metadata_server.ok(pr.preempt_and_abort(0xA, 0xB, 0))
    client.attentions()
    assert client.outcome(cdb.read()) == CONFLICT and pr.reservation(client) == (0xA, EARO)


def test_windows_reads_the_keys_in_two_steps(server):
    hosts = server.hosts("abcdefghijkl")
    pr.enrol(*hosts)
    first = hosts[0].ok(pr.reserve_in(pr.READ_KEYS, 72))
    assert (len(first), int.from_bytes(first[4:8], "big")) == (72, 12 * 8)
    assert len(hosts[0].ok(pr.reserve_in(pr.READ_KEYS, 8 + 12 * 8))) == 8 + 12 * 8


def test_windows_defends_and_then_loses_a_disk(server):
    owner, challenger = server.hosts("ab")
    pr.establish(WERO, owner, challenger)
    assert challenger.outcome(pr.reserve(0xB, WERO)) == CONFLICT
    owner.ok(pr.preempt(0xA, 0xB, WERO))
    challenger.attentions()
    assert challenger.outcome(pr.preempt(0xB, 0xA, WERO)) == CONFLICT
    challenger.ok(pr.force_register(0xB))
    assert challenger.outcome(pr.preempt(0xBAD, 0xA, WERO)) == CONFLICT
    challenger.ok(pr.preempt(0xB, 0xA, WERO))
    assert pr.reservation(challenger) == (0xB, WERO)


def test_windows_validates_a_disk(serve):
    host = serve(ports=2).login()
    for command in (*map(cdb.inquiry, (0x00, 0x80, 0x83, 0xB1)),
                    *map(modes.sense, (0x08, 0x0A, 0x1A, 0x3F)),
                    cdb.verify(0, 8), pr.legacy_reserve(), pr.legacy_release()):
        host.ok(command)


def test_esxi_breaks_the_stale_reserve_of_a_silent_host(server):
    stale, other = server.hosts("ab")
    stale.ok(pr.legacy_reserve())
    stale.connection.go_silent()
    other.manage(Function.LOGICAL_UNIT_RESET)
    other.attentions()
    other.ok(pr.legacy_reserve())
