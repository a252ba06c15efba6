"""Both bounds beside SARSOP's, after 1 and 10 CPU seconds on one thread.

    scripts/benchmark sarsop [--sarsop PATH/TO/pomdpsol] FILE.pomdp ...

Neither clock counts reading the file. Both count all that follows, first bounds included. A solver
looks at its clock only now and then, so the seconds that each really took are shown.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numba

from benchmarks.timing import alone, peak_megabytes
from solver import Model, Watcher, solve
from solver.model.cassandra import parse_pomdp
from solver.warm_up import compile_all

LIMITS = (1, 10)


class Result(NamedTuple):
    lower: float
    upper: float
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return (
            f"{self.lower:.4g} to {self.upper:.4g}, {self.seconds:.1f} s, {self.megabytes:.0f} MB"
        )


def ours(path: Path, limit: float) -> Result:
    bounds_and_seconds, megabytes = alone(_solve, path, limit)
    return Result(*bounds_and_seconds, megabytes)


def _solve(path: Path, limit: float) -> tuple[float, float, float]:
    compile_all()
    numba.set_num_threads(1)
    model = Model(parse_pomdp(path.read_text()))
    began = time.process_time()
    policy = solve(
        model, watcher=Watcher(out_of_time=lambda: time.process_time() - began > limit)
    ).policy
    seconds = time.process_time() - began
    start = model.initial_belief[None]
    return policy.vector_sets[0].best(start)[0][0], policy.upper_bound(start)[0], seconds


def theirs(program: Path, path: Path, limit: float) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        command = [program.resolve(), path.resolve(), "--timeout", str(limit)]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
            megabytes = 0.0
            while process.poll() is None:
                with suppress(OSError, IndexError):  # it has just ended
                    megabytes = peak_megabytes(process.pid)
                time.sleep(0.05)
            lines = process.stdout.read().splitlines()
    # Its table has the columns time, trials, backups, lower, upper, gap, vectors and beliefs.
    rows = [row for row in map(str.split, lines) if len(row) == 8 and row[1].isdigit()]
    seconds, _, _, lower, upper, *_ = map(float, rows[-1])
    return Result(lower, upper, seconds, megabytes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--sarsop", type=Path, help="its pomdpsol; without it, ours run alone")
    arguments = parser.parse_args()
    alone(compile_all)  # so that no measured process holds the compiler's memory
    for path in arguments.files:
        for limit in LIMITS:
            line = f"{path.stem}, {limit} s: posmdp {ours(path, limit)}"
            if arguments.sarsop:
                line += f"; SARSOP {theirs(arguments.sarsop, path, limit)}"
            print(line, flush=True)
