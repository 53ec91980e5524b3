"""The benchmark. It prints the tables of docs/performance.md, which also gives the method."""
import argparse
import contextlib
import json
import os
import resource
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import chart
import targets
from targets import Figures, Target

DISK_MIB = 1024
READ, WRITE = "io depth=32", "io write depth=32"
WORKLOADS = {
    "4 KiB read, depth 32": READ,
    "4 KiB write, depth 32": WRITE,
    "4 KiB read, 16 hosts at depth 8": "io hosts=16 depth=8",
    "4 KiB read, depth 1": "io depth=1",
    "256 KiB read, depth 8": "io size=262144 depth=8",
    "256 KiB write, depth 8": "io write size=262144 depth=8",
}
STOCK = "iscsi-perf -r -m 32 -b 8"


def table(heads: list[str], rows: list[list[str]]) -> None:
    for row in [heads, ["---"] * len(heads), *rows]:
        print("| " + " | ".join(row) + " |")
    print(flush=True)


@contextlib.contextmanager
def filled_disk(parent: Path | str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=parent, prefix="bench-") as folder:
        disk, noise = Path(folder, "disk.img"), os.urandom(1 << 20)
        with disk.open("wb") as file:
            for _ in range(DISK_MIB):
                file.write(noise)
            os.fsync(file)
        yield disk


def second_name(disk: Path) -> Path:
    """A copy of the disk for a second Picket, which would refuse the file that the first has."""
    copy = disk.with_name("copy.img")
    if not copy.exists():
        subprocess.run(["cp", disk, copy], check=True)
    return copy


def warm_up(*mappers: Target) -> None:
    """The first touch of each page of a mapping costs a fault, which is not what is measured."""
    for target in mappers:
        target.load(WORKLOADS["256 KiB write, depth 8"], 4)
        target.load(WORKLOADS["256 KiB read, depth 8"], 4)


class Bench:
    def __init__(self, options: argparse.Namespace, disk: Path) -> None:
        self.rounds: int = options.rounds
        self.seconds: int = options.seconds
        self.chart: Path | None = options.chart
        self.disk = disk

    def in_turn(self, runs: dict[str, Callable[[], Figures]]) -> dict[str, Figures]:
        """The median of each figure, over rounds in which each run takes its turn."""
        rounds = [{name: run() for name, run in runs.items()} for _ in range(self.rounds)]
        return {name: {key: statistics.median(one[name][key] for one in rounds) for key in first}
                for name, first in rounds[0].items()}

    def run(self, target: Target, words: str) -> Callable[[], Figures]:
        return partial(target.load, words, self.seconds)

    def peers(self) -> None:
        with targets.picket(self.disk) as picket, targets.tgt(self.disk) as tgt, \
                targets.bare(self.disk) as bare:
            every = {"Picket": picket, "tgt": tgt, "Bare loop": bare}
            warm_up(picket, bare)
            results = {name: self.in_turn({who: self.run(every[who], words) for who in every})
                       for name, words in WORKLOADS.items()}
            results[STOCK] = self.in_turn({who: partial(every[who].iscsi_perf, self.seconds)
                                           for who in ("Picket", "tgt")})
        ratios = {name: {who: figures["rate"] / row["tgt"]["rate"] for who, figures in row.items()}
                  for name, row in results.items()}
        table(["Random I/O", "Target", "Operations/s", "Ratio to tgt", "CPU µs/op", "Median µs",
               "99th µs"],
              [[name if who == "Picket" else "", who, f"{figures['rate']:,.0f}",
                f"{ratios[name][who]:.1f}", f"{figures['cpu']:.2f}",
                *(f"{figures[key]:,.0f}" if key in figures else "" for key in ("median", "p99"))]
               for name, row in results.items() for who, figures in row.items()])
        if self.chart:
            self.chart.write_text(chart.draw(ratios))

    def options(self) -> None:
        rows = []
        with targets.picket(self.disk) as plain, \
                targets.picket(second_name(self.disk), "io=epoll") as epoll:
            warm_up(plain, epoll)
            for name in ("4 KiB read, depth 32", "4 KiB write, depth 32", "256 KiB read, depth 8",
                         "256 KiB write, depth 8"):
                words = WORKLOADS[name]
                base, *others = self.in_turn({
                    "plain": self.run(plain, words),
                    "reserved": self.run(plain, f"{words} registrants=1000"),
                    "digests": self.run(plain, f"{words} digests"),
                    "epoll": self.run(epoll, words),
                }).values()
                rows.append([name, *(f"{other['rate'] / base['rate']:.0%}" for other in others)])
        table(["Share of the default's throughput", "Reserved, 1,000 registrants", "Both digests",
               "`io=epoll`"], rows)

    def fence(self) -> None:
        with tempfile.TemporaryDirectory(dir=targets.BUILD) as state, \
                targets.picket(self.disk, f"state_dir={state}") as picket:
            warm_up(picket)
            results = self.in_turn({
                "Without APTPL": self.run(picket, "fence"),
                "Without APTPL, 256 KiB writes": self.run(picket, "fence size=262144 depth=8"),
                "With APTPL": self.run(picket, "fence aptpl"),
                "One durable save, on its own": partial(durable_save, Path(state)),
            })
        table(["Fence under the victim's writes", "Median µs", "99th µs",
               "Another host's reads meanwhile, 99th µs"],
              [[name, *(f"{figures[key]:,.0f}" if key in figures else ""
                        for key in ("median", "p99", "bystander_p99"))]
               for name, figures in results.items()])

    def direct(self) -> None:
        rows = []
        with filled_disk(targets.BUILD) as disk, targets.picket(disk, "cache=direct") as picket:
            for name, words, mode in (("4 KiB read, depth 32", READ, "read"),
                                      ("4 KiB write, depth 32", WRITE, "write")):
                ours, local = self.in_turn({
                    "picket": self.run(picket, words),
                    "fio": partial(fio, disk, mode, self.seconds),
                }).values()
                rows.append([name, f"{ours['rate']:,.0f}", f"{local['rate']:,.0f}",
                             f"{ours['rate'] / local['rate']:.0%}"])
        table(["Direct I/O on a real file system", "Picket/s", "Local fio/s", "Share"], rows)

    def idle(self) -> None:
        starts = []
        for _ in range(self.rounds):
            begun = time.perf_counter()
            with targets.picket(self.disk):
                starts.append(time.perf_counter() - begun)
        rows = [["Ready after starting", f"{statistics.median(starts) * 1000:.0f} ms"]]
        with targets.picket(self.disk) as picket:
            rows.append(["Resident, no session", f"{picket.resident_kib() / 1024:.1f} MiB"])
        for count in (100, 1000):
            rows += idle_sessions(self.disk, count)
        table(["Idle", ""], rows)


def idle_sessions(disk: Path, count: int) -> list[list[str]]:
    with targets.picket(disk) as picket:
        empty = picket.resident_kib()
        with subprocess.Popen(picket.client(f"idle hosts={count}"), stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE, text=True) as client:
            targets.first_line(client)
            before = picket.cpu_seconds()
            time.sleep(5)
            return [[f"Each of {count:,} sessions",
                     f"{(picket.resident_kib() - empty) / count:.1f} KiB"],
                    [f"CPU in 5 s with {count:,} sessions",
                     f"{(picket.cpu_seconds() - before) * 1000:.0f} ms"]]


def durable_save(folder: Path) -> Figures:
    """Times what any atomic, durable replacement of a small file must do."""
    times = []
    directory = os.open(folder, os.O_RDONLY)
    for _ in range(200):
        begun = time.perf_counter()
        with (folder / "probe.new").open("wb", buffering=0) as file:
            file.write(bytes(256))
            os.fsync(file)
        (folder / "probe.new").replace(folder / "probe")
        os.fsync(directory)
        times.append((time.perf_counter() - begun) * 1e6)
    os.close(directory)
    return {"median": statistics.median(times), "p99": statistics.quantiles(times, n=100)[-1]}


def fio(disk: Path, mode: str, seconds: int) -> Figures:
    output = subprocess.check_output(
        ["taskset", "-c", targets.TARGET_CORE, "fio", "--name=local", f"--filename={disk}",
         f"--rw=rand{mode}", "--bs=4k", "--iodepth=32", "--direct=1", "--ioengine=io_uring",
         "--time_based", f"--runtime={seconds}", "--norandommap", "--output-format=json"])
    return {"rate": json.loads(output)["jobs"][0][mode]["iops"]}


def main() -> None:
    parts = ["peers", "options", "fence", "direct", "idle"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2, help="of each run")
    parser.add_argument("--chart", type=Path, help="where to write the chart")
    options = parser.parse_args()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with filled_disk("/dev/shm") as disk:
        for part in options.only or parts:
            getattr(Bench(options, disk), part)()


if __name__ == "__main__":
    main()
