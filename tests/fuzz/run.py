"""run.py BUILD_FOLDER SECONDS [NAME...]: runs the fuzzers side by side, each for that long.

What they learn stays in BUILD_FOLDER/fuzz/NAME for the next run, as do any inputs that fail.
"""
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from .seeds import SEEDS

SECONDS_PER_INPUT = 60
LONGEST_INPUT = 8192
# A short quarantine still spans many inputs, and spares the page faults of ever new memory.
SANITIZERS = {"ASAN_OPTIONS": "quarantine_size_mb=16:allocator_release_to_os_interval_ms=-1",
              "UBSAN_OPTIONS": "print_stacktrace=1"}


def start(build, name, seconds, scratch):
    folder = build / "fuzz" / name
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(SEEDS[name]()):
        (corpus / f"seed-{number}").write_bytes(seed)
    with open(folder / "log", "wb") as log:
        return subprocess.Popen(
            [build / "tests/fuzz" / f"fuzz_{name}", corpus, f"-max_total_time={seconds}",
             f"-seed={os.environ.get('FUZZ_SEED', 1)}", f"-artifact_prefix={folder}/",
             f"-max_len={LONGEST_INPUT}", f"-timeout={SECONDS_PER_INPUT}", "-close_fd_mask=2",
             "-print_final_stats=1", "-print_funcs=0"],
            stdout=log, stderr=log, env={**os.environ, "TMPDIR": scratch, **SANITIZERS})


def report(build, name, status):
    log = (build / "fuzz" / name / "log").read_text(errors="replace")
    if status:
        print(f"{name}: FAILED; to see why, give fuzz_{name} the full path that is named below")
        print(*log.splitlines()[-60:], sep="\n")
    else:
        runs, edges = re.findall(r"^#(\d+)\s+DONE\s+cov: (\d+)", log, re.MULTILINE)[-1]
        print(f"{name}: {runs} executions, {edges} edges")
    return status == 0


def main(build, seconds, *names):
    build = Path(build).resolve()
    with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch:  # Where a sync costs nothing.
        fuzzers = {name: start(build, name, seconds, scratch) for name in names or SEEDS}
        return not all([report(build, name, fuzzer.wait()) for name, fuzzer in fuzzers.items()])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
