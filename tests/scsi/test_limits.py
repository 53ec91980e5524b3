"""Limits of a unit that no other test reaches."""
import os
import struct

from support import cdb, pr
from support.cdb import Command
from support.gauges import MIB, cheaply
from support.outcomes import GOOD, PARAMETER_LIST_LENGTH_ERROR, RESERVATIONS_LOST

FIRST_SLOT, FIRST_DRIVE = 1024, 256
NO_RESERVATION_RESOURCES = "05/55/02"


def test_an_overlong_parameter_list_is_not_fetched(server, host):
    with cheaply(server):
        task = host.submit(pr.reserve_out(pr.REGISTER, bytes(MIB + 4)), withhold=True)
        assert (task.outcome, task.r2ts) == (PARAMETER_LIST_LENGTH_ERROR, [])


def reserve_elements(identification, addresses):
    elements = b"".join(struct.pack(">xxHH", 1, address) for address in addresses)
    return Command(struct.pack(">BBBHx", 0x16, 1, identification, len(elements)), elements)


def test_element_reservations(serve, folder):
    (folder / "library").mkdir()
    server = serve("changer:library", slots=4096)
    host = server.login()
    with cheaply(server):
        assert host.outcome(reserve_elements(1, range(FIRST_SLOT, FIRST_SLOT + 4096))) == GOOD
        assert host.outcome(reserve_elements(2, [FIRST_DRIVE])) == NO_RESERVATION_RESOURCES


def test_a_huge_state_record_is_not_read(server):
    server.stop()
    os.truncate(server.state_folder() / "reservations", 64 * MIB + 1)
    assert server.start().login().outcome(cdb.read()) == RESERVATIONS_LOST
    assert "too large" in server.log
