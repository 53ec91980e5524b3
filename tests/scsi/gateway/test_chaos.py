"""Verified commands and fences on three gateways that keep failing, for PICKET_LOAD_SECONDS.

PICKET_SEED fixes each party's choices, though not how they interleave.
"""
import collections
import contextlib
import itertools
import json
import os
import random
import signal
import threading
import time
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import pytest

from support import blocks, cdb, ceph, config, modes, pr, xcopy
from support.cdb import BLOCK
from support.ceph import OBJECT_BLOCKS, TIMEOUT
from support.outcomes import COMMUNICATION_FAILURE, CONFLICT, GOOD, LUN_NOT_SUPPORTED, TASK_ABORTED
from support.pdu import Function
from support.server import picket
from support.session import LoginRefused
from support.waiting import eventually

pytestmark = [pytest.mark.slow, pytest.mark.ceph]

SECONDS = float(os.environ.get("PICKET_LOAD_SECONDS", 20))
SEED = os.environ.get("PICKET_SEED", "1")
KIND, ANCHOR, FENCER = pr.WRITE_EXCLUSIVE_ALL, 0xA0, 0xF0
LUNS, WRITERS, SLOTS, SLOT_BLOCKS = 2, 4, 4, 16
SLOT, HALF = SLOT_BLOCKS * BLOCK, SLOT_BLOCKS // 2
LONGEST_WAIT = 4 * TIMEOUT
COPY_CUT_OFF = "0A/08/00"
EXCUSES = {COMMUNICATION_FAILURE, CONFLICT, LUN_NOT_SUPPORTED, TASK_ABORTED,
           COPY_CUT_OFF, xcopy.DEVICE_FAILURE, xcopy.UNREACHABLE}


class Setback(Exception):
    """A command has failed in a way that the chaos explains."""


class Scene:
    def __init__(self, cluster, images, folder):
        self.cluster, self.images, self.folder = cluster, images, folder
        self.over, self.failed = threading.Event(), threading.Event()
        self.counts = collections.Counter()
        self.gateways, self.down, self.writers = [], set(), []
        for tag in 1, 2, 3:
            self.configure(tag)
            self.gateways.append(images[0].launch_gateway(tag, "--config", f"{tag}.yaml"))

    def configure(self, tag, luns=LUNS, queue_depth=1000):
        disks = [{"path": image.disk, "size": "32M", "queue_depth": queue_depth}
                 for image in self.images[:luns]]
        draft = self.folder / f"{tag}.new"
        draft.write_text(json.dumps({
            "listen": [f"127.0.0.1:0,{tag}"], "threads": 2, "persist": "always",
            "ceph_conf": str(self.cluster.conf), "ceph_user": "picket",
            "ceph_timeout": f"{TIMEOUT}s", "targets": [config.target(*disks)]}))
        draft.rename(draft.with_suffix(".yaml"))


class Host:
    """It waits for every answer, and after a setback takes any path."""

    def __init__(self, scene, name, lun, paths=None):
        self.paths, self.path = paths or scene.gateways, None
        self.scene, self.name, self.lun = scene, f"{name}-{lun}", lun
        self.dice, self.session = random.Random(f"{SEED} {self.name}"), None

    def hang_up(self):
        if self.session:
            self.session.connection.close()
        self.session = None

    def persist(self, action):
        deadline = time.monotonic() + ceph.RECOVERY
        while not self.scene.failed.is_set():
            assert time.monotonic() < deadline, f"no gateway serves {self.name}"
            with contextlib.suppress(Setback, ConnectionError, TimeoutError, LoginRefused):
                if not self.session:
                    self.log_in(self.dice.choice(self.paths))
                return action()
            self.hang_up()
            time.sleep(0.02)
        raise SystemExit

    def log_in(self, gateway):
        if gateway in self.scene.down:
            raise Setback
        self.path = gateway
        self.session = gateway.connect(self.name, lun=self.lun)
        self.session.login()

    def outcome(self, task):
        assert self.session.pump_for(LONGEST_WAIT, lambda: task.response), f"{task.request} hangs"
        del self.session.tasks[task.request.itt]
        assert task.outcome in {GOOD, *EXCUSES} or task.outcome.startswith("06/"), task.request
        return task.outcome

    def run(self, command, accept=(GOOD,)):
        while (outcome := self.outcome(task := self.session.submit(command))).startswith("06/"):
            pass
        if outcome not in accept:
            raise Setback
        return task.data


class Writer(Host):
    """It knows what each block of its slots may hold. Only it writes them."""

    def __init__(self, scene, number, lun):
        super().__init__(scene, f"writer{number}", lun)
        self.key = number + 1
        self.lbas = [(slot + 1) * OBJECT_BLOCKS + number * SLOT_BLOCKS - 3 for slot in range(SLOTS)]
        self.known = [bytes(SLOT)] * SLOTS
        self.tried = list(self.known)
        self.named = xcopy.devices(scene.gateways[0].login(), lun)
        self.enrolment = threading.Lock()
        self.at_fence = None  # What its slots held when a fence was answered.
        self.writing = False

    def read_slots(self, host):
        return [host.run(cdb.read(lba, SLOT_BLOCKS)) for lba in self.lbas]

    def enrol(self):
        """Any change is a barrier to the writes that failed, so from here on all is exact again."""
        with self.enrolment:
            self.run(pr.force_register(self.key))
            found = self.read_slots(self)
            assert self.at_fence in (None, found), f"{self.name} wrote after it was fenced"
            for now, known, tried in zip(found, self.known, self.tried):
                for at in range(0, SLOT, BLOCK):
                    assert now[at:at + BLOCK] in (known[at:at + BLOCK], tried[at:at + BLOCK])
            self.known, self.tried, self.at_fence = found, list(found), None

    def choose(self, lba, old):
        """A command, and what the slot holds after it."""
        new = self.dice.randbytes(SLOT)
        block = new[:BLOCK]
        merged = bytes(a | b for a, b in zip(old, new[:2 * BLOCK]))
        copy = xcopy.copy(self.named, xcopy.blocks(0, lba, 0, lba + HALF, HALF), list_id=0,
                          flags=xcopy.NO_LIST_ID)
        return self.dice.choice([
            (cdb.write(lba, new), new),
            (cdb.write_and_verify(lba, new, flags=cdb.BYTE_CHECK), new),
            (blocks.write_same(lba, SLOT_BLOCKS, block), block * SLOT_BLOCKS),
            (blocks.unmap((lba, HALF)), bytes(SLOT // 2) + old[SLOT // 2:]),
            (blocks.compare_and_write(lba, old[:BLOCK], block), block + old[BLOCK:]),
            (blocks.orwrite(lba, new[:2 * BLOCK]), merged + old[2 * BLOCK:]),
            (copy, old[:SLOT // 2] * 2),
            (cdb.verify_bytes(lba, old), old),
            (blocks.get_lba_status(lba, 24), old),
            (cdb.read(lba, SLOT_BLOCKS), old)])

    def write_once(self):
        fenced, tasks = self.at_fence is not None, []
        for slot, lba in enumerate(self.lbas):
            command, self.tried[slot] = self.choose(lba, self.known[slot])
            tasks.append(self.session.submit(command))
        outcomes = [self.outcome(task) for task in tasks]
        for slot, task in enumerate(tasks):
            if task.outcome == GOOD:
                assert not fenced or self.tried[slot] == self.known[slot], "a fenced write is GOOD"
                assert len(task.data) < SLOT or task.data == self.known[slot]
                self.known[slot] = self.tried[slot]
        self.scene.counts.update(outcomes)
        return set(outcomes) == {GOOD}

    def shift(self):
        self.enrol()
        self.writing = True
        try:
            while not self.scene.over.wait(0.01) and self.write_once():
                pass
        finally:
            self.writing = False

    def writes_through(self, gateway):
        return self.writing and self.at_fence is None and self.path is gateway

    def live(self):
        while not self.scene.over.is_set():
            self.persist(self.shift)
            if self.dice.random() < 0.3:
                self.hang_up()
        self.persist(self.enrol)


class Fencer(Host):
    def fence(self, victim):
        """A conflict says that the key is gone, by an earlier try that is complete by now."""
        self.run(pr.force_register(FENCER))
        verb = self.dice.choice([pr.preempt, pr.preempt_and_abort])
        self.run(verb(FENCER, victim.key, KIND), accept=(GOOD, CONFLICT))
        found = victim.read_slots(self)
        assert victim.at_fence in (None, found), f"{victim.name} wrote after it was fenced"
        victim.at_fence = found
        self.scene.counts["fences"] += 1

    def reset(self):
        request = self.session.submit_function(Function.LOGICAL_UNIT_RESET)
        assert self.session.has_reply_to(request, LONGEST_WAIT), "a reset hangs"
        self.hang_up()

    def strike(self, victim):
        if victim.enrolment.acquire(blocking=False):
            try:
                self.persist(lambda: self.fence(victim))
            finally:
                victim.enrolment.release()

    def live(self):
        victims = [writer for writer in self.scene.writers if writer.lun == self.lun]
        while not self.scene.over.wait(self.dice.uniform(0, 0.4)):
            if self.dice.random() < 0.1:
                self.persist(self.reset)
            else:
                self.strike(self.dice.choice(victims))


class Gremlin:
    """It does each kind of harm to one gateway, in turn."""

    def __init__(self, scene, gateway):
        self.scene, self.gateway = scene, gateway
        self.dice = random.Random(f"{SEED} gremlin {gateway.tag}")
        # Its own is a last resort, for a disk that reloads have taken from both others.
        paths = [gateway, *[other for other in scene.gateways if other is not gateway] * 8]
        self.fencers = [Fencer(scene, f"gremlin{gateway.tag}", lun, paths) for lun in range(LUNS)]

    def await_victims(self):
        for _ in range(300):
            victims = [host for host in self.scene.writers if host.writes_through(self.gateway)]
            if victims or self.scene.over.wait(0.01):
                break
        return victims

    def suffer(self, harm, longest):
        """As a cluster would, it fences the hosts that are caught with writes on their way."""
        seconds = self.dice.choice([0.2, 0.7, 0.8, 1]) * longest
        victims, mending = self.await_victims(), threading.Timer(seconds, ceph.mend, [self.gateway])
        harm(self.gateway)
        mending.start()
        for victim in victims:
            self.fencers[victim.lun].strike(victim)
        for fencer in self.fencers:
            fencer.hang_up()
        mending.join()

    def freeze(self):
        self.suffer(ceph.freeze, 6)

    def cut(self):
        self.suffer(ceph.cut, TIMEOUT + 1)

    def slow(self):
        self.suffer(lambda gateway: ceph.slow_down(gateway, 0.1), 4)

    def restart(self, end):
        """A start may be refused, as when the others expel the gateway in the middle of it."""
        self.scene.down.add(self.gateway)
        end()
        for _ in range(3):
            with contextlib.suppress(AssertionError):
                return self.scene.down.remove(self.gateway.start())
            self.scene.counts["failed starts"] += 1
            self.gateway.process.kill()
            assert self.gateway.wait() in (1, -signal.SIGKILL), self.gateway.log
        raise AssertionError(f"the gateway does not start: {self.gateway.log}")

    def kill(self):
        self.restart(self.gateway.kill)

    def stop(self):
        self.restart(lambda: ceph.stop_patiently(self.gateway))

    def reload(self):
        """It does not wait, so the next harm can strike in the middle."""
        for luns in 1, LUNS:
            self.scene.configure(self.gateway.tag, luns, self.dice.randrange(1000, 2000))
            self.gateway.process.send_signal(signal.SIGHUP)
            self.scene.over.wait(self.dice.uniform(0, 0.5))

    def live(self):
        """The three begin with two kinds each, so that a short run has all six."""
        harms = [self.cut, self.reload, self.slow, self.freeze, self.kill, self.stop]
        later = (harm for _ in itertools.count() for harm in self.dice.sample(harms, len(harms)))
        for harm in itertools.chain(harms[2 * self.gateway.tag - 2:][:2], later):
            if self.scene.over.wait(self.dice.uniform(0, 4)):
                return
            harm()
            self.scene.counts[harm.__name__] += 1


def stall_now_and_then(scene):
    dice = random.Random(f"{SEED} stalls")
    while not scene.over.wait(dice.uniform(3, 12)):
        with scene.cluster.stalled(dice.choice(["*", 0, 1, 2])):
            time.sleep(dice.uniform(0.2, 2))
        scene.counts["stall"] += 1


def run_all(scene, parties):
    with ThreadPoolExecutor(len(parties)) as pool:
        lives = [pool.submit(party) for party in parties]
        ended, _ = wait(lives, SECONDS, FIRST_EXCEPTION)
        if ended:
            scene.failed.set()
        scene.over.set()
    for life in sorted(lives, key=lambda life: isinstance(life.exception(), SystemExit)):
        life.result()


def state_seen_through(scene, gateway, lun):
    """The state, as one gateway tells it once that has the data too."""
    witness = Host(scene, "witness", lun, paths=[gateway])
    for writer in scene.writers:
        assert writer.lun != lun or witness.persist(lambda: writer.read_slots(witness)) == \
            writer.known
    return witness.persist(lambda: witness.run(pr.reserve_in(pr.READ_FULL_STATUS, 0xFFFF)))


def test_hosts_keep_their_data_and_fences_hold_while_gateways_fail(cluster, images, folder):
    scene = Scene(cluster, [images() for _ in range(LUNS)], folder)
    for lun in range(LUNS):
        anchor = scene.gateways[0].login("anchor", isid=lun + 1, lun=lun)
        modes.configure(anchor, save=True, tas=1)  # So that an aborted command is answered.
        anchor.ok(pr.register(ANCHOR))
        anchor.ok(pr.reserve(ANCHOR, KIND))
    scene.writers = [Writer(scene, number, lun) for lun in range(LUNS) for number in range(WRITERS)]
    parties = [*scene.writers, *(Fencer(scene, "fencer", lun) for lun in range(LUNS)),
               *(Gremlin(scene, gateway) for gateway in scene.gateways)]
    run_all(scene, [*(party.live for party in parties), lambda: stall_now_and_then(scene)])
    print(f"seed {SEED}: {dict(scene.counts)}")
    assert scene.counts["fences"] and scene.counts[GOOD] and scene.counts[CONFLICT]

    for gateway in scene.gateways:
        eventually(lambda: picket("reload", "--control", gateway.control).returncode == 0,
                   "a reload to succeed", ceph.RECOVERY)
    for lun in range(LUNS):
        views = [state_seen_through(scene, gateway, lun) for gateway in scene.gateways]
        assert views[0] == views[1] == views[2]
    for gateway in scene.gateways:
        gateway.stop()
