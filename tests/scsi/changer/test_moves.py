"""MOVE MEDIUM, and what it does to drives."""
import errno

import pytest

from support import cdb, changer, xcopy
from support.blocks import prevent_removal
from support.changer import (DRIVE, FOLDER, MAIL_SLOT, MEDIUM_CHANGED, NO_MEDIUM, PICKER,
                             REMOVAL_PREVENTED, SLOT, inventory, label, move)
from support.outcomes import GOOD, WRITE_PROTECTED
from support.pdu import Function

ONE = f"{FOLDER}/one.img"
RECORD = f"{FOLDER}/.picket/*inventory*"
AT_FIRST = {SLOT: "one", SLOT + 1: "two"}
EJECT = cdb.start_stop_unit(start=False).with_bits(4, 0x02)


def load(server):
    """A session with the changer, and one with the first drive, which now holds "one"."""
    robot = server.login("a")
    robot.ok(move(SLOT, DRIVE))
    return robot, server.login("b", lun=1)


def test_a_cartridge_is_loaded_written_and_unloaded(library, folder):
    robot, user = library.login("a"), library.login("b", lun=1)
    assert user.outcome(cdb.unit_ready()) == NO_MEDIUM
    robot.ok(move(SLOT, DRIVE, PICKER))
    assert user.attentions() == [MEDIUM_CHANGED] and user.ok(cdb.read()) == label("one")
    user.ok(cdb.write(1))
    robot.ok(move(DRIVE, SLOT + 3))
    assert user.outcome(cdb.read()) == NO_MEDIUM and library.medium(1, disk=ONE) == cdb.pattern()
    changer.stock(folder, "two", size=3 << 20)
    robot.ok(move(SLOT + 1, DRIVE))
    assert user.attentions() == [MEDIUM_CHANGED] and user.ok(cdb.read()) == label("two")
    assert user.ok(cdb.read_capacity_10())[:4] == (3 * 2048 - 1).to_bytes(4, "big")


def test_every_kind_of_move(library):
    robot, where = library.login(), SLOT
    for address in (SLOT + 2, DRIVE, DRIVE + 1, DRIVE + 1, MAIL_SLOT, DRIVE, SLOT, MAIL_SLOT, SLOT):
        robot.ok(move(where, address))
        where = address
        assert inventory(robot) == {address: "one", SLOT + 1: "two"}
        for lun in 1, 2:
            robot.attentions(lun=lun)
            assert robot.outcome(cdb.read(), lun=lun) == (
                GOOD if address == DRIVE + lun - 1 else NO_MEDIUM)


def test_impossible_moves(library):
    robot = library.login()
    assert robot.outcome(move(SLOT + 2, DRIVE)) == changer.SOURCE_EMPTY
    assert robot.outcome(move(SLOT, SLOT + 1)) == changer.DESTINATION_FULL
    for command, byte in [(move(SLOT, DRIVE, picker=SLOT), 2), (move(SLOT + 4, DRIVE), 4),
                          (move(SLOT, DRIVE + 2), 6), (move(SLOT, PICKER), 6), (move(SLOT, 0), 6)]:
        task = robot.run(command)
        assert (task.outcome, task.sense.field.byte) == (changer.INVALID_ELEMENT, byte)
    assert robot.outcome(move(SLOT, DRIVE).with_bits(10, 0x01)) == "05/24/00"
    assert inventory(robot) == AT_FIRST


def test_a_drive_that_prevents_removal_keeps_its_cartridge(library):
    robot, user = load(library)
    user.ok(prevent_removal(True))
    assert robot.outcome(move(DRIVE, SLOT)) == REMOVAL_PREVENTED
    assert user.ok(cdb.read()) == label("one")
    user.ok(prevent_removal(False))
    robot.ok(move(DRIVE, SLOT))


def test_a_changer_that_prevents_removal_exports_nothing(library):
    a, b = library.hosts("ab")
    a.ok(prevent_removal(True))
    assert b.outcome(move(SLOT, MAIL_SLOT)) == REMOVAL_PREVENTED
    b.ok(move(SLOT, DRIVE))
    a.ok(prevent_removal(False))
    b.ok(move(DRIVE, MAIL_SLOT))


def test_an_ejected_cartridge_waits_in_its_drive(library):
    robot, user = load(library)
    user.ok(EJECT)
    assert inventory(robot)[DRIVE] == "one"
    robot.ok(move(DRIVE, SLOT))
    assert user.outcome(EJECT.with_bits(4, 0x01)) == NO_MEDIUM
    robot.ok(move(SLOT + 1, DRIVE))
    assert user.attentions() == [MEDIUM_CHANGED] and user.ok(cdb.read()) == label("two")


def test_a_write_for_one_cartridge_never_reaches_the_next(library):
    robot, user = load(library)
    task = user.stall(5)
    robot.ok(move(DRIVE, SLOT))
    robot.ok(move(SLOT + 1, DRIVE))
    assert task.release().outcome == NO_MEDIUM
    assert library.medium(5, disk=ONE) == library.medium(5, disk=f"{FOLDER}/two.img") == bytes(512)


def test_a_copy_does_not_go_on_with_the_next_cartridge(serve_shimmed, shim, folder):
    server = serve_shimmed(changer.stock(folder, "one", "two"), "disk.img")
    robot, user = load(server)
    user.ok(cdb.write(9), lun=1)
    gate = shim.hold("copy")
    task = user.submit(xcopy.copy(xcopy.devices(user, 1, 2), xcopy.blocks(1, 0, 1, 8, 1),
                                  xcopy.blocks(1, 0, 0, 0, 1)))
    gate.await_call()
    robot.ok(move(DRIVE, SLOT))
    robot.ok(move(SLOT + 1, DRIVE))
    gate.release()
    assert task.outcome == "0A/3A/00" and server.medium(disk=f"{FOLDER}/two.img") == label("two")


def test_unloading_waits_for_writes_then_flushes_then_saves(shimmed_library, shim):
    robot, user = load(shimmed_library)
    gate = shim.hold("write", ONE)
    write = user.submit(cdb.write(1))
    gate.await_call()
    shim.calls.clear()
    unload = robot.submit(move(DRIVE, SLOT))
    assert unload.is_unanswered()
    gate.release()
    assert (write.outcome, unload.outcome) == (GOOD, GOOD)
    assert [(call.kind, call.path) for call in shim.calls[:2]] == [("write", ONE), ("sync", ONE)]
    assert "rename" in [call.kind for call in shim.calls[2:]]


def test_a_cartridge_that_cannot_be_flushed_stays_in_its_drive(shimmed_library, shim):
    robot, user = load(shimmed_library)
    fault = shim.fail("sync", errno.EIO, ONE)
    assert robot.outcome(move(DRIVE, SLOT)) == changer.LOAD_FAILED
    fault.release()
    assert robot.outcome(move(DRIVE, SLOT)) == changer.LOAD_FAILED
    user.attentions()
    assert inventory(robot)[DRIVE] == "one" and user.ok(cdb.read()) == label("one")
    shimmed_library.kill()


@pytest.mark.parametrize("source, destination", [
    (DRIVE, SLOT), (DRIVE, DRIVE + 1), (SLOT + 1, DRIVE + 1), (SLOT + 1, SLOT)])
def test_a_move_that_cannot_be_saved_has_not_happened(shimmed_library, shim, source, destination):
    robot, user = load(shimmed_library)
    fault = shim.fail("rename", errno.ENOSPC, RECORD)
    assert robot.outcome(move(source, destination)) == changer.INTERNAL_FAILURE
    assert inventory(robot) == {DRIVE: "one", SLOT + 1: "two"}
    for lun in 1, 2:
        user.attentions(lun=lun)
    assert (user.ok(cdb.read()), user.outcome(cdb.read(), lun=2)) == (label("one"), NO_MEDIUM)
    fault.release()
    robot.ok(move(source, destination))


def test_a_move_that_has_begun_ends_before_a_reset_does(shimmed_library, shim):
    robot = shimmed_library.login()
    gate = shim.hold("rename", RECORD)
    robot.submit(move(SLOT, DRIVE))
    gate.await_call()
    request = robot.submit_function(Function.LOGICAL_UNIT_RESET)
    assert not robot.has_reply_to(request, 0.25)
    gate.release()
    robot.reply_to(request)
    assert shimmed_library.login("b", lun=1).ok(cdb.read()) == label("one")


def test_a_file_that_has_gone_or_is_in_use_does_not_load(library, serve, folder):
    (folder / ONE).unlink()
    serve(f"{FOLDER}/two.img")
    robot = library.login()
    assert {robot.outcome(move(slot, DRIVE)) for slot in AT_FIRST} == {changer.LOAD_FAILED}
    assert inventory(robot) == AT_FIRST and "one.img" in library.log and "in use" in library.log


def test_a_file_that_cannot_be_written_is_a_protected_cartridge(launch, folder, unprivileged):
    operand = changer.stock(folder, "one")
    (folder / FOLDER).chmod(0o777)
    (folder / ONE).chmod(0o444)
    robot, user = load(launch(operand, "--listen", "127.0.0.1:0", **unprivileged))
    assert (user.ok(cdb.read()), user.outcome(cdb.write())) == (label("one"), WRITE_PROTECTED)
    robot.ok(move(DRIVE, SLOT))


def test_of_hosts_that_reach_for_one_cartridge_one_gets_it(library):
    hosts = library.hosts("abcd")
    tasks = [host.submit(move(SLOT, address))
             for host, address in zip(hosts, [DRIVE, DRIVE + 1, SLOT + 2, MAIL_SLOT])]
    assert sorted(task.outcome for task in tasks) == [changer.SOURCE_EMPTY] * 3 + [GOOD]
    assert sorted(inventory(hosts[0]).values()) == ["one", "two"]
