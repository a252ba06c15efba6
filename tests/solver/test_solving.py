"""What must hold for any model."""

import itertools

import numpy as np
import pytest

from solver import InputError, Model, SimulationOptions, SolveOptions, Watcher, simulate, solve
from solver.model.sojourn import mean_matrix
from solver.planning.bellman import Bellman
from tests.support.models import changed, random_document, raw_bound

QUICK = SolveOptions(beliefs=150, tolerance=3e-3)
WHOLE_STEPS = [
    {"type": "fixed", "value": 1},
    {"type": "fixed", "value": 2},
    {"type": "discrete", "values": [1, 3], "probabilities": [0.6, 0.4]},
]


@pytest.mark.parametrize("seed", range(14))
def test_the_simulated_return_lies_between_the_bounds(seed):
    model = Model(random_document(seed))
    policy = solve(model, QUICK).policy
    value = policy.decide(model.initial_belief).ecd_value
    bound = raw_bound(policy, model.initial_belief)
    result = simulate(policy, SimulationOptions(runs=3000))
    assert value <= bound
    error = 4 * result.standard_error
    assert value - error <= result.mean <= bound + error
    beliefs = np.random.default_rng(seed).dirichlet(np.full(3, 0.5), 200)
    assert (policy.vector_sets[0].best(beliefs)[0] <= policy.upper_bound(beliefs)).all()


@pytest.mark.parametrize("seed", [1, 2, 3, 7])
def test_even_the_coarsest_evidence_brackets_a_convex_function(seed):
    """The property on which both bounds rest, checked against fine cells of the true reading."""
    sensor, rng = Model(random_document(seed)).sensor, np.random.default_rng(seed)
    for planes in rng.normal(size=(30, 4, 3)):
        fine, coarse = (
            (table @ planes.T).max(axis=1).sum() for table in (sensor.cells(), sensor.vertices(5))
        )
        assert fine <= coarse + 1e-12
    assert sensor.vertices(5).sum(axis=0) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(4))
def test_exact_observation_gives_the_value_of_the_smdp(seed):
    model = Model(random_document(seed, states=4, sensor="exact"))
    bellman, values = Bellman(model), np.zeros(4)
    for _ in range(500):
        values = (bellman.packed.rewards + bellman.discounted @ values).max(axis=0)
    policy = solve(model).policy
    decisions = [policy.decide(belief) for belief in np.eye(4)]
    assert [d.ecd_value for d in decisions] == pytest.approx(values, rel=1e-5)
    bounds = policy.upper_bound(np.eye(4))
    assert bounds == pytest.approx(values, rel=1e-4)
    assert (bounds >= values).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_long_horizon_gives_the_infinite_one(seed):
    model = Model(random_document(seed, sensor="normal"))
    endless = solve(model, QUICK).policy.decide(model.initial_belief)
    options = SolveOptions(horizon=800, time_step=4, beliefs=40, tolerance=1e-3)
    assert solve(model, options).policy.decide(model.initial_belief).ecd_value == pytest.approx(
        endless.ecd_value, rel=0.01
    )


def brute_force(document, belief, left):
    """Equation (14) by trying everything, on a belief that need not sum to 1."""
    rate, count = document["discount_rate"], len(belief)
    labels = np.array(
        [list(state["probabilities"].values()) for state in document["observation"]]
    ).T
    values = []
    for action in document["actions"] if left > 0 else []:
        flows = {}
        for i, j in itertools.product(range(count), repeat=2):
            duration = action["duration"]
            for index in (i, j):
                duration = duration[index] if isinstance(duration, list) else duration
            times = duration.get("values", [duration.get("value")])
            for time, chance in zip(times, duration.get("probabilities", [1]), strict=True):
                flows.setdefault(time, np.zeros((count, count)))[i, j] = (
                    belief[i] * action["transition"][i][j] * chance
                )
        value = belief @ action["reward"]
        for time, flow in flows.items():
            paid = min(time, left)
            value += (
                flow.sum(axis=1)
                @ action["reward_rate"]
                * (-np.expm1(-rate * paid) / rate if rate else paid)
            )
            ahead = [
                brute_force(document, flow.sum(axis=0) * label, left - time) for label in labels
            ]
            value += np.exp(-rate * time) * sum(ahead)
        values.append(value)
    return max(values, default=0)


@pytest.mark.parametrize(("seed", "rate"), [(2, 0.05), (4, 0), (8, 0), (10, 0.3)])
def test_tiny_models_equal_brute_force(seed, rate):
    document = random_document(seed, states=2, sensor="categorical", times=WHOLE_STEPS) | {
        "discount_rate": rate
    }
    model = Model(document)
    policy = solve(model, SolveOptions(horizon=4, tolerance=1e-9)).policy
    expected = brute_force(document, model.initial_belief, 4)
    assert policy.decide(model.initial_belief).ecd_value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "duration", [{"type": "fixed", "value": 0.3}, {"type": "exponential", "mean": 1.4}]
)
def test_durations_off_the_grid_neither_gain_nor_lose_time(duration):
    action = {"name": "run", "transition": [[1]], "duration": duration, "reward_rate": 10}
    model = Model(
        {"states": ["on"], "discount_rate": 0, "observation": "none", "actions": [action]}
    )
    policy = solve(model, SolveOptions(horizon=20)).policy
    assert policy.decide(model.initial_belief).ecd_value == pytest.approx(200, rel=1e-4)


def test_a_finite_policy_earns_what_it_claims():
    model = Model(changed("rgf-finite", discount_rate=0))
    policy = solve(model, SolveOptions(horizon=200, beliefs=100)).policy
    result = simulate(policy, SimulationOptions(runs=5000))
    assert result.mean == pytest.approx(
        policy.decide(model.initial_belief).ecd_value, abs=4 * result.standard_error
    )
    assert sum(result.time_in_state.values()) == pytest.approx(1)
    with pytest.raises(InputError, match="below the horizon, 200"):
        policy.decide(model.initial_belief, 200)


@pytest.mark.parametrize("checks", [0, 3, 12, 40])
def test_a_solve_that_is_cut_short_still_has_true_bounds(checks):
    model, counter = Model.example("rgf-printed"), itertools.count()
    solution = solve(
        model, SolveOptions(tolerance=1e-7), Watcher(out_of_time=lambda: next(counter) >= checks)
    )
    decision = solution.policy.decide(model.initial_belief)
    assert solution.stopped == "time_limit"
    bound = raw_bound(solution.policy, model.initial_belief)
    assert decision.ecd_value <= 46358.68 <= bound
    assert solution.gap >= (bound - decision.ecd_value) / abs(decision.ecd_value)


def test_the_tolerance_is_the_gap_to_reach():
    loose, tight = (solve(Model.example("rgf"), SolveOptions(tolerance=t)) for t in (1e-2, 5e-5))
    assert tight.gap <= 5e-5 < loose.gap <= 1e-2


def test_large_negative_lump_sums_keep_the_start_a_lower_bound():
    model = Model(changed("rgf", *((f"actions.{a}.reward", -1e6) for a in range(4))))
    policy, start = solve(model).policy, model.initial_belief
    assert policy.decide(start).ecd_value <= raw_bound(policy, start) < -1e6


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        (0, {}, "discount_rate: is 0.*give a horizon"),
        (0.01, {"horizon": 10.5}, "whole number of time steps"),
        (0.01, {"horizon": 1e9}, "limit is 100,000"),
        (0.01, {"beliefs": 0}, "beliefs: got 0"),
    ],
)
def test_options_that_cannot_work_are_refused(rate, options, message):
    with pytest.raises(InputError, match=message):
        solve(Model(changed("rgf", discount_rate=rate)), SolveOptions.parse(options))


def test_wear_that_jumps_within_a_random_duration_is_integrated_exactly():
    wear = {
        "wear": {"type": "fixed", "value": 7},
        "duration": {"type": "uniform", "low": 2, "high": 16},
    }
    model = Model(changed("rgf", ("actions.0", {"name": "run"} | wear)))
    assert mean_matrix(model.actions[0])[0] == pytest.approx(np.array([5, 7, 2, 0]) / 14, abs=1e-12)
    bellman = Bellman(model)
    branches = bellman.packed.matrices[: bellman.packed.first[1]]
    assert branches.sum(axis=0) == pytest.approx(bellman.discounted[0], abs=1e-14)


def test_a_finite_solve_whose_repeats_run_out_says_so():
    duration = {"type": "fixed", "value": 0.001}
    action = {"name": "run", "transition": [[1]], "duration": duration, "reward_rate": 10}
    model = Model(
        {"states": ["on"], "discount_rate": 0, "observation": "none", "actions": [action]}
    )
    coarse = solve(model, SolveOptions(horizon=1))
    assert (coarse.stopped, coarse.converged) == ("iteration_limit", False)
    fine = solve(model, SolveOptions(horizon=0.01, time_step=0.001))
    assert (fine.stopped, fine.converged) == ("converged", True)
