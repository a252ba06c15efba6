"""How a solve's time and memory grow with states, beliefs, horizon, sensors and threads."""

import numba
import numpy as np

from benchmarks.timing import alone, timed
from solver import Model, SolveOptions, solve
from solver.model.bundled import example_document
from solver.warm_up import compile_all


def finer_filter(count: int) -> dict:
    """A filter whose same range of condition is cut into `count` states."""
    level = np.linspace(0, 1, count)

    def towards(target: np.ndarray) -> list:
        weights = np.exp(-(((level - target[:, None]) / 0.15) ** 2) / 2)
        return (weights / weights.sum(axis=1, keepdims=True)).tolist()

    def action(name: str, target: np.ndarray, days: float, reward: float, rate: object) -> dict:
        duration = {"type": "fixed", "value": days}
        return {
            "name": name,
            "transition": towards(target),
            "duration": duration,
            "reward": reward,
            "reward_rate": rate,
        }

    return {
        "states": [f"s{i}" for i in range(count)],
        "discount_rate": 0.01,
        "observation": [
            {"type": "beta", "a": 2 + 16 * x, "b": 18 - 12 * x} for x in level.tolist()
        ],
        "actions": [
            action("watch", np.minimum(level + 0.25, 1), 60, 0, (500 - 1000 * level).tolist()),
            action("dose", level / 2, 3, -200, -100),
            action("replace", 0 * level, 10, -500, -100),
        ],
    }


def pump_with(sensors: int) -> dict:
    """The sensors together tell as much, however many there are."""
    cov = np.eye(sensors).tolist()
    means = [np.full(sensors, state / np.sqrt(sensors)).tolist() for state in range(3)]
    observation = [{"type": "multivariate_normal", "mean": mean, "cov": cov} for mean in means]
    return example_document("pump") | {"observation": observation}


def measure(document: dict, options: dict, threads: int) -> tuple[float, float, float | None]:
    compile_all()
    Model.example("pump").sensor.cells()  # imports what several sensors need
    numba.set_num_threads(threads)
    seconds, solution = timed(lambda: solve(Model(document), SolveOptions(**options)))
    policy = solution.policy
    return seconds, policy.decide(policy.model.initial_belief).ecd_value, solution.gap


if __name__ == "__main__":
    rgf, finite = example_document("rgf-printed"), example_document("rgf-finite")
    cases = {
        **{f"{n} states": (finer_filter(n), {}, 2) for n in (4, 40, 400)},
        **{f"{n} beliefs": (rgf, {"beliefs": n}, 2) for n in (500, 5000, 50_000)},
        **{f"{n} days": (finite, {"horizon": n}, 2) for n in (110, 1100, 11_000)},
        **{f"{n} sensors": (pump_with(n), {}, 2) for n in (2, 5, 10)},
        **{f"rgf-printed on {n} threads": (rgf, {}, n) for n in (1, 2)},
        "1100 days on 1 thread": (finite, {"horizon": 1100}, 1),
    }
    for name, case in cases.items():
        (seconds, value, gap), megabytes = alone(measure, *case)
        print(
            f"{name}: {seconds:.2f} s, {megabytes:.0f} MB, value {value:.1f}"
            + (f", gap {gap:.3%}" if gap else ""),
            flush=True,
        )
