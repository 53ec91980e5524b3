"""The history, the reasons and an administrator's orders are one across gateways."""
import json
import subprocess

import pytest

from support import cdb, ceph, explain, pr
from support.explain import WERO
from support.outcomes import CONFLICT, REGISTRATIONS_PREEMPTED
from support.server import PICKET
from support.waiting import eventually

pytestmark = [pytest.mark.slow, pytest.mark.ceph]


def await_changes(gateway, count):
    eventually(lambda: len(explain.changes(gateway)) >= count, "the entries to be stored")
    return explain.changes(gateway)


def test_each_gateway_tells_of_a_fence_that_another_made(image):
    first, second = image.gateways(2)
    a, b = first.login("a"), second.login("b")
    pr.establish(WERO, a, b)
    a.ok(pr.preempt_and_abort(0xA, 0xB, WERO))
    entries = await_changes(second, 4)
    assert entries == explain.changes(first) == explain.changes(image.gateway(3))
    assert [explain.effects(entry) for entry in entries] == [
        ["registered a"], ["registered b"], ["reserved a"], ["unregistered b"]]
    assert "PREEMPT AND ABORT by " + a.name in second.ask("why", b.name)


def test_entries_that_were_appended_late_are_shown_in_their_place(image):
    first, second = image.gateways(2)
    hosts = first.login("a"), second.login("b")
    for key in range(1, 61):
        hosts[key % 2].ok(pr.force_register(key))
    entries = await_changes(first, 60)
    assert [entry["state"]["generation"] for entry in entries] == list(range(1, 61))
    journal = image.state_object().replace(".state", ".history")
    records = image.cluster.run("rados", "-p", "rbd", "get", journal, "-").split(b"PICKET")[1:]
    records.insert(20, records.pop(15))
    image.cluster.run("rados", "-p", "rbd", "put", journal, "-",
                      data=b"".join(b"PICKET" + record for record in records))
    assert explain.changes(second) == entries


def test_the_history_forgets_its_oldest_entries(image):
    gateway = image.gateway(1)
    host = gateway.login()
    host.ok(pr.force_register(1))
    await_changes(gateway, 1)
    journal = image.state_object().replace(".state", ".history")
    record = image.cluster.run("rados", "-p", "rbd", "get", journal, "-")
    for key in (2, 3, 4):
        image.cluster.run("rados", "-p", "rbd", "append", journal, "-",
                          data=record * ((1 << 20) // len(record)))
        host.ok(pr.force_register(key))
        eventually(lambda: any(entry["action_key"] == hex(key)
                               for entry in explain.changes(gateway, "--last", 20)), "the entry")
    assert 1 << 19 < len(image.cluster.run("rados", "-p", "rbd", "get", journal, "-")) < 3 << 19
    assert not explain.history(gateway, "--last", 10000, event="gap")


def test_a_follower_sees_what_happens_on_every_gateway(image, folder):
    first, second = image.gateways(2)
    a, b = first.login("a"), second.login("b")
    a.ok(pr.register(0xA))
    output = folder / "followed"
    with open(output, "w") as file, subprocess.Popen(
            [PICKET, "history", "--follow", "--json", "--control", first.control],
            stdout=file) as follower:
        try:
            eventually(output.read_text, "the stored entry")
            a.ok(pr.reserve(0xA, WERO))
            b.ok(pr.register(0xB))
            eventually(lambda: output.read_text().count("\n") >= 3, "the changes")
            assert second.login("c").outcome(cdb.write()) == CONFLICT
            eventually(lambda: output.read_text().count("\n") >= 4, "the refusal")
        finally:
            follower.terminate()
    assert [json.loads(line) for line in output.read_text().splitlines()] == explain.history(second)


def test_the_loss_of_a_gateway_and_of_all_of_them_is_recorded(image):
    first, second = image.gateways(2)
    first.login("a").ok(pr.legacy_reserve())
    await_changes(second, 1)
    first.kill()
    assert await_changes(second, 2)[1]["action"] == "loss of a gateway"
    second.login("b").ok(pr.register(0xB))
    second.stop()
    last = await_changes(second.start(), 4)[3]
    assert (last["cause"], explain.effects(last)) == ("restart", ["unregistered b"])


def test_an_eviction_reaches_a_host_on_another_gateway(image):
    first, second = image.gateways(2)
    a, b = first.login("a"), second.login("b")
    pr.establish(WERO, a, b)
    task = b.stall()
    first.ask("evict", b.name)
    assert task.release().is_unanswered() and REGISTRATIONS_PREEMPTED in b.attentions()
    assert b.outcome(cdb.write()) == CONFLICT and ceph.comebacks(second) == 0
