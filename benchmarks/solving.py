"""The solver beside a peer, on the paper's filter."""

import os
import subprocess
import sys
import tempfile

from benchmarks.peers import toolkit_value
from benchmarks.timing import alone, timed
from solver import Model, SolveOptions, solve
from solver.warm_up import compile_all


def solved(name: str, repeats: int = 1, **options: float) -> tuple[float, float, float | None]:
    """Seconds from the document to the policy, its value at the start, and the gap there."""
    compile_all()
    seconds, solution = timed(lambda: solve(Model.example(name), SolveOptions(**options)), repeats)
    decision = solution.policy.decide(solution.policy.model.initial_belief)
    if decision.upper_bound is None:
        return seconds, decision.ecd_value, None
    return seconds, decision.ecd_value, decision.upper_bound / decision.ecd_value - 1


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
        "defaults": solved("rgf-printed", 7),
        "5,000 beliefs": solved("rgf-printed", 3, beliefs=5000),
    }.items():
        print(
            f"{what}: {seconds:.3f} s, {peer / seconds:.0f} times faster, value {value:.2f}, "
            f"gap {gap:.4%}"
        )
    plain, _, _ = solved("rgf", 7)
    seconds, value, gap = solved("rgf-ageing")
    print(
        f"rgf-ageing: {seconds:.2f} s, {seconds / plain:.1f} times rgf, value {value:.0f}, "
        f"gap {gap:.2%}"
    )


def finite() -> None:
    for days in (150, 1095, 3650):
        (seconds, value, _), megabytes = alone(_horizon, days)
        print(f"{days} days: {seconds:.2f} s, {megabytes:.0f} MB, value {value:.2f}")


def _horizon(days: int) -> tuple[float, float, float | None]:
    return solved("rgf-finite", horizon=days)


if __name__ == "__main__":
    infinite()
    finite()
    starts()
