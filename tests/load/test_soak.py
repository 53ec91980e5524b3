"""1,000 sessions with verified data, fences, logins and reloads, for PICKET_LOAD_SECONDS."""
import itertools
import os
import random
import signal
import statistics
import time

import pytest

from support import cdb, gauges, pr
from support.gauges import MIB
from support.outcomes import CONFLICT, GOOD

SECONDS = float(os.environ.get("PICKET_LOAD_SECONDS", 20))
SESSIONS, DISKS, OWN_BLOCKS = 1000, 4, 64
FENCES_PER_ROUND, LOGINS_PER_ROUND = 8, 10
KIND = pr.WRITE_EXCLUSIVE_REGISTRANTS
ARBITER_KEY = 0xA << 32
CONFIGURATION = """
listen: ['127.0.0.1:0']
threads: 2
targets:
  - name: iqn.2026-12.test:load
    disks:
      - {{path: kept.img, size: 8M, persist: always}}
      - {{path: plain.img, size: 8M, queue_depth: {depth}}}
      - mem:8M
      - mem:8M
      {extra}
"""


class Worker:
    """A host with blocks of its own, of which it knows every byte."""

    def __init__(self, server, number):
        self.server, self.number, self.key = server, number, number + 1
        self.lun, self.first = number % DISKS, number // DISKS * OWN_BLOCKS
        self.expected = bytearray(OWN_BLOCKS * cdb.BLOCK)
        self.fenced = False
        self.log_in()
        self.register()

    def log_in(self):
        self.host = self.server.login(f"worker-{self.number}", lun=self.lun)

    def register(self):
        self.host.attentions()
        self.host.ok(pr.register(self.key))
        self.fenced = False

    def begin(self, chance):
        start = chance.randrange(OWN_BLOCKS)
        self.data = chance.randbytes(chance.randint(1, OWN_BLOCKS - start) * cdb.BLOCK)
        self.offset, self.write = start * cdb.BLOCK, cdb.write(self.first + start, self.data)
        self.task = self.host.submit(self.write)

    def finish(self):
        """A write that overlaps a fence may go either way, but its status must be the truth."""
        outcome = self.task.outcome
        while outcome.startswith("06/"):
            outcome = self.host.outcome(self.write)
        assert outcome == GOOD or (outcome == CONFLICT and self.fenced)
        if outcome == GOOD:
            self.expected[self.offset:self.offset + len(self.data)] = self.data
        if self.fenced:
            self.host.attentions()
            assert self.host.outcome(self.write) == CONFLICT
            self.register()
        self.host.tasks.clear()
        self.task = self.host.submit(cdb.read(self.first, OWN_BLOCKS))

    def verify(self):
        if self.task.outcome != GOOD:
            assert self.task.outcome.startswith("06/")
            self.host.attentions()
            self.task = self.host.run(cdb.read(self.first, OWN_BLOCKS))
        assert self.task.data == self.expected, f"worker {self.number} read a wrong byte"


def configure(folder, round_number):
    extra = "- mem:1M" if round_number % 2 else ""
    (folder / "load.yaml").write_text(CONFIGURATION.format(depth=2000 + round_number, extra=extra))


def run_round(server, workers, arbiters, chance, number):
    configure(server.folder, number)
    for worker in workers:
        worker.begin(chance)
        if worker.number == SESSIONS // 2:
            server.process.send_signal(signal.SIGHUP)
        if chance.random() < FENCES_PER_ROUND / SESSIONS:
            fence = pr.preempt(ARBITER_KEY, worker.key, KIND)
            while (outcome := arbiters[worker.lun].outcome(fence)) != GOOD:
                assert outcome.startswith("06/")
            worker.fenced = True
    server.ask("reload")  # It follows the other, so no attention comes after this.
    for step in (Worker.finish, Worker.verify):
        for worker in workers:
            step(worker)
    for worker in chance.sample(workers, LOGINS_PER_ROUND):
        former = worker.host
        worker.log_in()
        former.connection.close()


@pytest.mark.slow
def test_no_wrong_byte_and_flat_memory(launch, folder):
    gauges.allow_many_sockets()
    configure(folder, 0)
    server = launch("--config", "load.yaml")
    arbiters = [server.login("arbiter", isid=lun + 1, lun=lun) for lun in range(DISKS)]
    for arbiter in arbiters:
        arbiter.ok(pr.register(ARBITER_KEY))
        arbiter.ok(pr.reserve(ARBITER_KEY, KIND))
    workers = [Worker(server, number) for number in range(SESSIONS)]
    chance, memory, end = random.Random(1), [], time.monotonic() + SECONDS

    for number in itertools.count(1):
        run_round(server, workers, arbiters, chance, number)
        memory.append(gauges.memory(server))
        if time.monotonic() > end and number >= 8:
            break

    quarter = len(memory) // 4
    early, late = (statistics.median(part) for part in (memory[quarter:2 * quarter],
                                                        memory[-quarter:]))
    print(f"{number} rounds; {early / MIB:.1f} MiB early, {late / MIB:.1f} MiB late, "
          f"{max(memory) / MIB:.1f} MiB at most")
    assert late < early * 1.1 + 4 * MIB
    assert "not reloaded" not in server.log
