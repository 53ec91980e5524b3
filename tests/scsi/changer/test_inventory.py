"""The inventory: how it follows the folder, and how it survives."""
import random
import struct
from pathlib import Path

import pytest

from support import cdb, changer
from support.changer import DRIVE, FOLDER, MAIL_SLOT, SLOT, elements, inventory, label, move, stock
from support.pdu import digest
from support.server import refusal

SAMPLE = Path(__file__).parent / "samples/format-1.hex"
RECORD = f"{FOLDER}/.picket/inventory"


def assert_drives_agree(server, found):
    for lun in 1, 2:
        task = server.login("z", lun=lun).run(cdb.read())
        tag = found.get(DRIVE + lun - 1)
        assert task.data == label(tag) if tag else task.outcome == changer.NO_MEDIUM


def test_one_command_line_serves_a_folder(serve, folder):
    names = [f"tape{number}" for number in range(1, 11)]
    server = serve(stock(folder, *names))
    assert len(server.urls) == 2
    assert inventory(server.login()) == dict(enumerate(names, SLOT))
    assert len(elements(server.login(), kind=changer.SLOTS)) == 16


def test_which_files_are_cartridges_and_what_they_are_called(serve, folder):
    operand = stock(folder, "a b*é", "x" * 40, "x" * 41, ".hidden", "v1.2")
    (folder / FOLDER / "notes.txt").write_text("not an image\n" * 99)
    (folder / FOLDER / "empty.img").touch()
    (folder / FOLDER / "inner").mkdir()
    server = serve(operand)
    assert sorted(inventory(server.login()).values()) == ["a_b___", "v1.2", "x" * 32]
    assert all(word in server.log for word in ("notes.txt", "empty.img", "same volume tag"))


def test_initializing_finds_new_files_and_drops_lost_ones(library, folder):
    a, b = library.hosts("ab")
    a.ok(changer.initialize())
    assert b.attentions() == []
    a.ok(move(SLOT, DRIVE))
    for name in "one", "two":
        (folder / FOLDER / f"{name}.img").unlink()
    stock(folder, "three")
    a.ok(changer.initialize())
    assert b.attentions() == [changer.MEDIUM_CHANGED]
    assert inventory(a) == {DRIVE: "one", SLOT + 1: "three"}, "the slot of 'one' is kept for it"
    assert inventory(library.power_cycle().login()) == {SLOT + 1: "three"}


def test_files_wait_outside_while_the_slots_are_full(library, folder):
    host = library.login()
    stock(folder, "c", "d", "e")
    host.ok(changer.initialize())
    assert "e" not in inventory(host).values() and "e.img is left out" in library.log
    host.ok(move(SLOT, MAIL_SLOT))
    host.ok(changer.initialize())
    assert inventory(host)[SLOT] == "e"


def test_a_folder_that_cannot_be_listed_loses_nothing(library, folder):
    host = library.login()
    (folder / FOLDER).rename(folder / "away")
    assert host.outcome(changer.initialize()) == changer.INTERNAL_FAILURE
    assert inventory(host) == {SLOT: "one", SLOT + 1: "two"}


def test_a_smaller_changer_finds_room_for_its_cartridges(library):
    host = library.login()
    host.ok(move(SLOT, DRIVE + 1))
    host.ok(move(SLOT + 1, SLOT + 3))
    assert inventory(library.power_cycle(drives=1, slots=2).login()) == {
        SLOT: "one", SLOT + 1: "two"}


@pytest.mark.parametrize("kind, path", [("sync", "*inventory*"), ("rename", "*inventory*"),
                                        ("sync", "")], ids=["written", "synced", "renamed"])
@pytest.mark.parametrize("source, destination", [(SLOT + 1, DRIVE + 1), (DRIVE, SLOT)])
def test_power_fails_at_each_step_of_a_move(shimmed_library, shim, kind, path, source, destination):
    host = shimmed_library.login()
    host.ok(move(SLOT, DRIVE))
    before = inventory(host)
    after = {destination if address == source else address: tag for address, tag in before.items()}
    gate = shim.hold(kind, f"{FOLDER}/.picket/{path}".rstrip("/"))
    task = host.submit(move(source, destination))
    gate.await_call()
    assert task.is_unanswered(0.05)
    shimmed_library.kill()
    gate.release()
    found = inventory(shimmed_library.start().login())
    assert found == (before if path else after)
    assert_drives_agree(shimmed_library, found)


def test_power_fails_amid_many_moves(library):
    generator = random.Random(5)
    places = [MAIL_SLOT, DRIVE, DRIVE + 1, *range(SLOT, SLOT + 4)]
    for _ in range(12):
        host = library.login()
        states, tasks = [inventory(host)], []
        for _ in range(12):
            state = dict(states[-1])
            source = generator.choice(sorted(state))
            destination = generator.choice([place for place in places if place not in state])
            state[destination] = state.pop(source)
            states.append(state)
            tasks.append(host.submit(move(source, destination)))
        answered = generator.randrange(len(tasks))
        assert tasks[answered].outcome == "GOOD"
        found = inventory(library.power_cycle().login())
        assert found in states[answered + 1:]
        assert_drives_agree(library, found)


def test_the_first_format_is_still_read_and_written(library, folder):
    sample, host = bytes.fromhex(SAMPLE.read_text()), library.login()
    host.ok(move(SLOT, DRIVE + 1))
    host.ok(move(SLOT + 1, MAIL_SLOT))
    assert (folder / RECORD).read_bytes() == sample
    host.ok(move(MAIL_SLOT, SLOT))
    library.stop()
    (folder / RECORD).write_bytes(sample)
    found = elements(library.start().login())
    assert [(found[address].tag, found[address].origin) for address in (MAIL_SLOT, DRIVE + 1)] == [
        ("two", SLOT + 1), ("one", SLOT)]


def sealed(*entries, version=1, tail=b""):
    payload = b"\0\4" + b"".join(struct.pack(">HxxB", address, len(name)) + name
                                 for address, name in entries) + tail
    record = b"PICKET" + struct.pack(">HI", version, len(payload)) + payload
    return record + digest(record)[::-1]


@pytest.mark.parametrize("record, words", [
    (sealed((SLOT, b"one.img"))[:-1], "is damaged"),
    (sealed(version=2), "later release"),
    (sealed((SLOT, b"../one.img")), "makes no sense"),
    (sealed((SLOT, b"one.img"), (SLOT + 1, b"one.img")), "makes no sense"),
    (sealed((SLOT, b"one.img"), (SLOT, b"two.img")), "makes no sense"),
    (sealed(tail=b"\4\0\0\0\x09one"), "makes no sense"),
], ids=["cut", "newer", "outside", "doubled", "crowded", "long name"])
def test_a_bad_record_stops_the_start(folder, record, words):
    operand = stock(folder, "one", "two")
    (folder / RECORD).parent.mkdir()
    (folder / RECORD).write_bytes(record)
    assert words in refusal(folder, operand)
