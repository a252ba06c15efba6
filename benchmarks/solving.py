"""The solver beside its peers, on the paper's filter."""

import os
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks.peers import numpy_finite_value, toolkit_value
from benchmarks.timing import alone, timed
from solver import Model, SolveOptions, solve
from solver.core.threads import one_blas_thread
from solver.core.watcher import UNWATCHED
from solver.planning.exploration import random_exploration
from solver.planning.infinite import solve_infinite
from solver.warm_up import compile_kernels


def solved(
    name: str, repeats: int = 1, *, bound: bool = True, **options: float
) -> tuple[float, float, float | None]:
    """Seconds from the document to the policy, its value at the start, and its gap."""
    compile_kernels()

    def work():
        model, settings = Model.example(name), SolveOptions.parse(options)
        if bound:
            return solve(model, settings)
        with one_blas_thread():
            return solve_infinite(model, settings, UNWATCHED, bound=False)

    seconds, solution = timed(work, repeats)
    policy = solution.policy
    return seconds, policy.decide(policy.model.initial_belief).ecd_value, solution.gap


def starts() -> None:
    command = [sys.executable, "-m", "service", "solve", "rgf-printed", "--json"]
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        for what in ("cold, compiling the kernels", "with compiled kernels"):
            seconds, _ = timed(
                lambda: subprocess.run(command, env=env, check=True, capture_output=True)
            )
            print(f"posmdp solve, {what}: {seconds:.1f} s")


def infinite() -> None:
    toolkit_value(Model.example("rgf-printed"), 2)  # so that its import is not timed
    peer, peer_value = timed(lambda: toolkit_value(Model.example("rgf-printed"), 500))
    print(f"pomdp-toolkit, 500 bins: {peer:.2f} s, value {peer_value:.2f}")
    for what, (seconds, value, gap) in {
        "policy alone": solved("rgf-printed", 7, bound=False),
        "with the bound": solved("rgf-printed", 7),
        "5,000 beliefs": solved("rgf-printed", 3, beliefs=5000),
    }.items():
        print(
            f"{what}: {seconds:.3f} s, {peer / seconds:.0f} times faster, value {value:.2f}, "
            f"gap {gap:.4%}"
        )
    plain, (seconds, value, gap) = solved("rgf", 7)[0], solved("rgf-ageing", 3)
    print(
        f"rgf-ageing: {seconds:.2f} s, {seconds / plain:.1f} times rgf, value {value:.0f}, "
        f"gap {gap:.2%}"
    )


def finite() -> None:
    model = Model.example("rgf-finite")
    beliefs = random_exploration(model, 500, np.random.default_rng(0))
    peer, peer_value = timed(lambda: numpy_finite_value(model, 150, beliefs, 500))
    seconds, value, _ = solved("rgf-finite", 3, horizon=150)
    print(
        f"150 days: NumPy {peer:.1f} s, value {peer_value:.2f}; ours {seconds:.2f} s, "
        f"value {value:.2f}; {peer / seconds:.0f} times faster"
    )
    for days in (1095, 1825, 3650):
        (seconds, value, _), megabytes = alone(_horizon, days)
        print(f"{days} days: {seconds:.2f} s, {megabytes:.0f} MB, value {value:.2f}")


def _horizon(days: int) -> tuple[float, float, float | None]:
    return solved("rgf-finite", horizon=days)


if __name__ == "__main__":
    infinite()
    finite()
    starts()
