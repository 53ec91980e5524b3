"""The benchmark of gateways, on a scratch cluster. It prints the tables of docs/ceph.md."""
import argparse
import contextlib
import json
import os
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from run import table
from targets import BUILD, NAME, Figures, first_line

SCRATCH_CEPH = Path(__file__).resolve().parent.parent / "tests/tools/scratch-ceph"
IMAGE, IMAGE_BYTES = "bench", 256 << 20
# Bytes, depth, and whether it writes.
WORKLOADS = [(4096, 32, False), (4096, 32, True), (262144, 8, False), (262144, 8, True),
             (4096, 1, False)]
GATEWAY_COUNTS = [1, 2, 4, 8, 16, 32]


@contextlib.contextmanager
def cluster() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="bench-", dir="/var/tmp") as parent:
        folder = Path(parent, "cluster")
        try:
            subprocess.run([SCRATCH_CEPH, "up", folder], check=True, capture_output=True)
            yield folder
        finally:
            subprocess.run([SCRATCH_CEPH, "down", folder], check=True)


@contextlib.contextmanager
def gateway(folder: Path, tag: int) -> Iterator[int]:
    """Gives its port. Nothing is pinned, as the cluster needs every core."""
    with subprocess.Popen(
            [BUILD / "picket", "serve", f"rbd:rbd/{IMAGE}", "--size", str(IMAGE_BYTES), "--target",
             NAME, "--listen", f"127.0.0.1:0,{tag}", "--control", folder / f"{tag}.socket", "--set",
             f"ceph_conf={folder}/ceph.conf"], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield int(first_line(process).split(":")[2].split("/")[0])
        finally:
            process.terminate()


def load(port: int, words: str, seconds: int) -> Figures:
    figures: Figures = json.loads(subprocess.check_output(
        [BUILD / "bench/load", str(port), NAME, "0", *words.split(), f"seconds={seconds}",
         f"span={IMAGE_BYTES}", "sleep"]))
    return figures


def fio(folder: Path, size: int, depth: int, mode: str, *more: str) -> float:
    """Without librbd's cache, like a gateway."""
    report = subprocess.check_output(
        ["fio", "--name=bench", "--ioengine=rbd", "--pool=rbd", f"--rbdname={IMAGE}",
         "--clientname=admin", f"--rw={mode}", f"--bs={size}", f"--iodepth={depth}",
         "--norandommap", "--output-format=json", *more], text=True,
        env={**os.environ, "CEPH_CONF": f"{folder}/fio.conf"})
    job = json.loads(report[report.index("{"):])["jobs"][0]
    return float(job["read"]["iops"] + job["write"]["iops"])


def throughput(folder: Path, options: argparse.Namespace) -> None:
    (folder / "fio.conf").write_text((folder / "ceph.conf").read_text() + "rbd_cache = false\n")
    rows = []
    with gateway(folder, 1) as port:
        fio(folder, 4 << 20, 4, "write")
        for size, depth, writes in WORKLOADS:
            words = f"io size={size} depth={depth} {'write' * writes}"
            rounds = [(fio(folder, size, depth, "randwrite" if writes else "randread",
                           "--time_based", f"--runtime={options.seconds}"),
                       load(port, words, options.seconds)["rate"]) for _ in range(options.rounds)]
            direct = statistics.median(one for one, _ in rounds)
            through = statistics.median(other for _, other in rounds)
            rows.append([f"{size >> 10} KiB {'write' if writes else 'read'}, depth {depth}",
                         f"{direct:,.0f}", f"{through:,.0f}", f"{through / direct:.0%}"])
    table(["Random I/O", "`fio`, operations/s", "One gateway", "Share"], rows)


def fences(folder: Path, options: argparse.Namespace) -> None:
    rows = []
    with contextlib.ExitStack() as stack:
        ports: list[int] = []
        for count in GATEWAY_COUNTS:
            while len(ports) < count:
                ports.append(stack.enter_context(gateway(folder, len(ports) + 1)))
            figures = load(ports[0], "fence depth=4", options.seconds)
            rows.append([str(count), *(f"{figures[key] / 1000:.1f}" for key in ("median", "p99"))])
    table(["Gateways", "PREEMPT AND ABORT, median ms", "99th ms"], rows)


def main() -> None:
    parts = {"throughput": throughput, "fences": fences}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=4)
    options = parser.parse_args()
    with cluster() as folder:
        for name, part in parts.items():
            if options.only in (None, name):
                part(folder, options)


if __name__ == "__main__":
    main()
