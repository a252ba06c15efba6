"""Each compiled kernel beside a plain NumPy twin that says what it computes."""

import itertools

import numba
import numpy as np
import pytest

from solver import Model, SolveOptions, solve
from solver.fitting.kernel import forward_backward
from solver.planning.backup_kernel import follow_plans
from solver.planning.bellman import Bellman
from solver.planning.bound import _revealing_operator
from solver.planning.grid import grid_offsets, grid_points
from solver.planning.grid_kernel import apply_on_grid, interpolate
from solver.planning.vectors import AlphaVectors
from tests.support.models import random_document


def outcomes(packed, action):
    """Each branch's matrix (n, n) and likelihoods (C, n)."""
    for branch in range(packed.first[action], packed.first[action + 1]):
        first, last, _ = packed.cells[branch]
        yield packed.matrices[branch], packed.mass[first : last + 1][:, packed.names]


def numpy_action_vector(packed, action, belief, choosers, vectors):
    """Equation (11): each cell's winner is chosen among `choosers`, and paid from `vectors`."""
    vector = packed.rewards[action].copy()
    for matrix, likelihoods in outcomes(packed, action):
        winners = ((likelihoods * (belief @ matrix)) @ choosers.T).argmax(axis=1)
        vector += matrix @ (likelihoods * vectors[winners]).sum(axis=0)
    return vector


def numpy_backup(packed, belief, vectors):
    options = [
        numpy_action_vector(packed, a, belief, vectors, vectors) for a in range(len(packed.rewards))
    ]
    return max(enumerate(options), key=lambda option: option[1] @ belief)


def numpy_interpolate(resolution, points, values, belief):
    tails = resolution * np.cumsum(belief[::-1])[::-1] / belief.sum()
    corner = np.floor(tails + 1e-12)
    order = np.argsort(corner - tails, kind="stable")
    fractions = np.concatenate([[1], (tails - corner)[order], [0]])
    total = 0
    for step, weight in enumerate(-np.diff(fractions)):
        if weight > 1e-9:
            point = -np.diff(corner, append=0) / resolution
            total = total + weight * values[np.abs(points - point).sum(axis=1).argmin()]
        if step < len(order):
            corner[order[step]] += 1
    return total.max()


@pytest.mark.parametrize("name", ["rgf", "bearing", "pump", "rgf-ageing"])
def test_the_backup_agrees_with_its_twin(solved, name):
    policy = solved(name).policy
    bellman, future = Bellman(policy.model), policy.vector_sets[0]
    beliefs = np.random.default_rng(0).dirichlet(np.full(len(policy.model.hidden), 0.4), 12)
    searched = bellman.back_up(beliefs, future, 0.0).vectors
    bellman.packed.cells[:, 2] = 1  # probe every cell, as the twin does
    ours = bellman.back_up(beliefs, future, 0.0)
    for belief, vector, action, quick in zip(
        beliefs, ours.vectors, ours.actions, searched, strict=True
    ):
        twin_action, twin = numpy_backup(bellman.packed, belief, future.vectors)
        assert action == twin_action
        assert vector @ belief == pytest.approx(twin @ belief, rel=1e-10)
        assert vector == pytest.approx(twin, rel=1e-6)
        # Searching for breaks may lose a hundredth of the default tolerance, and never gains.
        assert -1e-10 <= 1 - quick @ belief / (twin @ belief) <= 1e-6
        assert policy.decide(belief).ecd_value == pytest.approx(twin @ belief, rel=1e-5)


@pytest.mark.parametrize("seed", range(7))
def test_the_backup_agrees_on_random_models_and_vectors(seed):
    rng, bellman = np.random.default_rng(seed), Bellman(Model(random_document(seed)))
    future = AlphaVectors(rng.normal(0, 100, (20, 3)), np.zeros(20, np.int64))
    beliefs = np.vstack([np.eye(3), rng.dirichlet(np.ones(3), 10)])
    for belief, vector in zip(beliefs, bellman.back_up(beliefs, future, 0.0).vectors, strict=True):
        twin = numpy_backup(bellman.packed, belief, future.vectors)[1] @ belief
        assert twin - 0.01 <= vector @ belief <= twin + 1e-7


def test_following_plans_finds_the_controllers_value():
    rng = np.random.default_rng(2)
    bellman = Bellman(Model(random_document(4, sensor="categorical")))
    start, beliefs = rng.normal(0, 100, (5, 3)), rng.dirichlet(np.ones(3), 5)
    actions = rng.integers(3, size=5)
    twin = start
    for _ in range(150):
        nodes = zip(actions, beliefs, strict=True)
        twin = np.array([numpy_action_vector(bellman.packed, a, b, start, twin) for a, b in nodes])
    assert follow_plans(bellman.packed, beliefs, actions, start, 0.0, 1e-12, 500) == pytest.approx(
        twin
    )


@pytest.mark.parametrize(("states", "resolution"), [(2, 9), (3, 1), (4, 5), (6, 3)])
def test_interpolation_agrees_with_its_twin(states, resolution):
    rng, offsets = np.random.default_rng(0), grid_offsets(states, resolution)
    points = grid_points(offsets)
    values = rng.normal(size=(len(points), 3))
    beliefs = np.vstack([points, rng.dirichlet(np.ones(states), 50)])
    twin = [numpy_interpolate(resolution, points, values, belief) for belief in beliefs]
    assert interpolate(offsets, values, beliefs) == pytest.approx(twin)
    plane = rng.normal(size=(states, 1))
    assert interpolate(offsets, points @ plane, beliefs) == pytest.approx((beliefs @ plane).ravel())


def test_the_grid_operator_agrees_with_its_twin():
    packed = _revealing_operator(Bellman(Model.example("rgf")), 6)
    offsets = grid_offsets(4, 3)
    points = grid_points(offsets)
    values = np.random.default_rng(0).normal(4e4, 1e3, (len(points), 4))
    columns = np.zeros((values.size, values.size), np.int64)
    slopes = np.zeros((values.size, values.size))
    ours = apply_on_grid(packed, offsets, points, values, np.arange(values.size), columns, slopes)
    rewards = (points @ packed.rewards.T).ravel()
    futures = [
        sum(
            joint.sum() * numpy_interpolate(3, points, values, joint)
            for matrix, likelihoods in outcomes(packed, action)
            for joint in likelihoods * (point @ matrix)
            if joint.sum() > 0
        )
        for point, action in itertools.product(points, range(4))
    ]
    assert ours == pytest.approx(rewards + futures)
    assert (slopes * values.ravel()[columns]).sum(axis=1) == pytest.approx(futures)


def test_forward_backward_agrees_with_a_sum_over_paths():
    rng = np.random.default_rng(0)
    matrices, likelihoods = rng.dirichlet(np.ones(3), (2, 1, 3)), rng.random((3, 4))
    move, start = np.array([0, 1, 1, 0]), rng.dirichlet(np.ones(3))
    total, smoothed, counts = 0, np.zeros((3, 4)), np.zeros((2, 1, 3, 3))
    for path in map(np.array, itertools.product(range(3), repeat=5)):
        moves, seen = (move, 0, path[:-1], path[1:]), (path[1:], np.arange(4))
        chance = start[path[0]] * matrices[moves].prod() * likelihoods[seen].prod()
        total += chance
        smoothed[seen] += chance
        np.add.at(counts, moves, chance)
    ours = forward_backward(
        matrices, move, np.array([0, 4]), start[None, None], np.arange(3), likelihoods
    )
    assert ours[0].prod() == pytest.approx(total)
    assert ours[2] == pytest.approx(smoothed / total)
    assert ours[3] * matrices == pytest.approx(counts / total)


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="there is only one thread")
@pytest.mark.parametrize("horizon", [None, 40])
def test_a_seed_gives_one_policy_on_any_number_of_threads(horizon):
    def vectors(threads, seed):
        numba.set_num_threads(threads)
        try:
            policy = solve(Model.example("rgf"), SolveOptions(seed=seed, horizon=horizon)).policy
        finally:
            numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
        bound = policy.upper_bound and policy.upper_bound.values.tobytes()
        return [each.vectors.tobytes() for each in policy.vector_sets], bound

    assert vectors(1, 7) == vectors(2, 7) != vectors(2, 8)
