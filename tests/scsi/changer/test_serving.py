"""A changer on the command line and in a configuration file."""
import pytest

from support import cdb, changer, pr
from support.changer import DRIVE, FOLDER, SLOT, inventory, label, move, stock
from support.server import DISK, picket, refusal


def configure(folder, units):
    (folder / "picket.yaml").write_text(
        f'listen: ["127.0.0.1:0"]\ntargets:\n  - {{name: "iqn.2026-12.test:library", {units}}}\n')


def test_disks_follow_the_drives_and_each_unit_keeps_its_identity(serve, folder):
    server = serve(stock(folder, "one"), DISK, drives=2, state_dir="state")
    disks = server.status()["targets"][0]["disks"]
    assert [disk["path"] for disk in disks] == [
        FOLDER, f"drive 0 of {FOLDER}", f"drive 1 of {FOLDER}", DISK]
    server.login().ok(move(SLOT, DRIVE))
    server.power_cycle()
    assert [server.disk_status(lun)["serial"] for lun in range(4)] == [
        disk["serial"] for disk in disks]
    assert inventory(server.login()) == {DRIVE: "one"}
    assert [path.name for path in (folder / FOLDER).iterdir()] == ["one.img"]


@pytest.mark.parametrize("arguments, words", [
    (["changer:"], "no folder"), (["changer:missing"], "folder of image files"),
    ([f"changer:{FOLDER}/one.img"], "not a folder"),
    ([f"changer:{FOLDER}", f"changer:./{FOLDER}/"], "already in use"),
    ([f"changer:{FOLDER}", "--set", "drives=0"], "drives"),
    ([f"changer:{FOLDER}", "--set", "slots=4097"], "slots"),
])
def test_what_cannot_be_served(folder, arguments, words):
    stock(folder, "one")
    assert words in refusal(folder, *arguments)


def test_a_folder_is_served_once(library, folder):
    assert "in use" in refusal(folder, f"changer:{FOLDER}")


def test_a_loaded_cartridge_that_is_in_use_stops_the_start(library, serve, folder):
    library.login().ok(move(SLOT, DRIVE + 1))
    library.stop()
    serve(f"{FOLDER}/one.img")
    assert "one.img is in use" in refusal(folder, f"changer:{FOLDER}", "--set", "drives=2")


def test_reloads_add_keep_and_remove_a_changer(launch, folder):
    stock(folder, "one", "two")
    plain = 'disks: ["mem:1M"]'
    with_changer = plain + f", changers: [{{folder: {FOLDER}, lun: 4, drives: 2, %s}}]"
    configure(folder, plain)
    server = launch("--config", "picket.yaml")

    configure(folder, with_changer % "slots: 3")
    server.ask("reload")
    host, user = server.login(lun=4), server.login("b", lun=6)
    host.ok(move(SLOT, DRIVE + 1))
    pr.enrol(host)
    host.ok(changer.reserve(0xA, SLOT))

    configure(folder, with_changer % "slots: 3, read_only: on")
    server.ask("reload")
    host.attentions()
    user.attentions()
    assert (user.ok(cdb.read()), user.outcome(cdb.write())) == (label("one"), "07/27/00")
    assert server.disk_status(1)["reservations"][0]["first_element"] == SLOT
    host.ok(changer.reserve(0xA, SLOT + 1))

    configure(folder, with_changer % "slots: 4")
    refused = picket("reload", "--control", server.control)
    assert refused.returncode and f"slots of {FOLDER} cannot change" in refused.stderr

    for units in plain, with_changer % "slots: 4":
        configure(folder, units)
        server.ask("reload")
    assert inventory(server.login(lun=4)) == {DRIVE + 1: "one", SLOT + 1: "two"}


def test_the_status_calls_an_empty_drive_empty(library):
    assert ", no medium, " in library.ask("status").split("LUN 1:")[1].splitlines()[0]
