"""CmdSN and the command window. The initiator checks StatSN on every PDU."""
import pytest

from support import cdb
from support.outcomes import GOOD
from support.pdu import Attribute

WINDOW = 128


def test_the_window_is_open_after_login(server):
    assert server.login(settle=False).window == WINDOW


def test_a_whole_window_can_be_sent_in_one_write(server, host):
    with host.connection.batch():
        tasks = [host.submit(cdb.write(lba, cdb.pattern(1, lba))) for lba in range(host.window)]
    assert {task.outcome for task in tasks} == {GOOD}
    assert server.medium(0, len(tasks)) == b"".join(task.data_out for task in tasks)


def test_the_window_closes_on_unfinished_commands_and_opens_again(host):
    tasks = []
    while host.window and len(tasks) <= 2 * WINDOW:
        tasks.append(host.stall(len(tasks)))
    assert host.window == 0 and len(tasks) >= WINDOW - 1
    host.ping()
    assert {task.release().outcome for task in tasks} == {GOOD}
    host.ping()
    assert host.window == WINDOW


@pytest.mark.parametrize("distance", [WINDOW + 1, 1 << 30, -1, -1000])
def test_a_command_outside_the_window_is_ignored(server, host, distance):
    stray = host.submit(cdb.write(), cmd_sn=(host.cmd_sn + distance) % 2**32)
    host.ok(cdb.unit_ready(), attribute=Attribute.ORDERED)
    assert stray.response is None and host.inbox == []
    assert server.medium() == bytes(512)


def test_an_immediate_command_takes_no_number(host):
    before = host.cmd_sn
    assert host.run(cdb.unit_ready(), immediate=True).response.exp_cmd_sn == before
    assert host.run(cdb.unit_ready()).response.exp_cmd_sn == before + 1


@pytest.mark.parametrize("first", [2**31 - 5, 2**32 - 5])
def test_numbers_wrap_around(server, first):
    host = server.connect(cmd_sn=first).login()
    host.attentions()
    for _ in range(10):
        host.ok(cdb.unit_ready())
    assert host.exp_cmd_sn == host.cmd_sn < 2**31 + 10 and host.window >= WINDOW - 1


def test_immediate_commands_are_bounded(host):
    with host.connection.batch():
        for lba in range(2000):
            host.submit(cdb.write(lba), immediate=True, withhold=True)
    host.expect_refusal()
