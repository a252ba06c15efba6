"""The compiled inner loops of the point-based backup, Equations (10) and (11).

For a belief b, an action's vector is

    δ_a = R̄_a + Σ_branches M Σ_cells g(cell) ∘ α*,    α* = argmax_α ⟨α, g(cell) ∘ bM⟩.

Along a scalar reading α* is piecewise constant, so the kernel looks for the break points and
integrates between them with the CDF. It passes over a vector that would gain less than `slack`,
and may miss one that wins only between two probes with the same winner. That costs a little value
and never validity: any choice of α* is a plan that can be followed. The NumPy twin in the tests
tries every cell.
"""

from typing import NamedTuple

import numpy as np

from solver.core.arrays import (
    Floats,
    Ints,
    inline_kernel,
    kernel,
    leaf_kernel,
    parallel_kernel,
    prange,
)

_CHUNKS = 16
_SHORT_RUNS = 8  # a run this many times shorter than the probes' spacing is taken on trust
_INDEX_BITS = 2**17 - 1  # above the most beliefs, and so the most vectors
_MAGNITUDE_BITS = 2**63 - 1


class Branches(NamedTuple):
    """The Bellman operator as flat arrays. Branches are sorted by action."""

    rewards: Floats  # (A, n): R̄
    first: Ints  # (A + 1,): action a has the branches first[a] to first[a + 1]
    matrices: Floats  # (J, n, n): M
    cells: Ints  # (J, 3): the first and last row of its sensor in `mass`, and the probes' spacing
    mass: Floats  # (rows, m): g(cell), each sensor's after a row of zeros
    cumulative: Floats  # (rows, m): the running sum of `mass` within each sensor
    names: Ints  # (n,): the named state of each hidden one


class Scratch(NamedTuple):
    """One thread's working arrays, so that the inner loops allocate nothing."""

    predicted: Floats  # (n,): bM
    scores: Floats  # (m, K): ⟨α, bM⟩ within each named state
    active: Ints  # (m,): the named states that bM reaches
    totals: Floats  # (K,)
    pending: Ints  # (rows, 2): probes to the right, as a stack of (cell, winner)
    segments: Ints  # (rows, 2): the result, as (last cell, winner)
    slack: float


@kernel
def _scratch(branches: Branches, vectors: int, slack: float) -> Scratch:
    rows, named = branches.mass.shape
    return Scratch(
        np.empty(len(branches.names)),
        np.empty((named, vectors)),
        np.empty(named, np.int64),
        np.empty(vectors),
        np.empty((rows, 2), np.int64),
        np.empty((rows, 2), np.int64),
        slack,
    )


@inline_kernel
def _argmax(values: Floats, count: int) -> int:
    """The first largest value, to ten digits.

    A comparison that tracks its index cannot use SIMD. An integer maximum can, so each value is
    read as an integer of the same order whose lowest bits are replaced by the index.
    """
    best = -_MAGNITUDE_BITS
    for k in range(count):
        bits = np.float64(values[k]).view(np.int64)
        ordered = bits ^ ((bits >> 63) & _MAGNITUDE_BITS)
        best = max(best, int((ordered | _INDEX_BITS) - k))
    return _INDEX_BITS - (best & _INDEX_BITS)


@inline_kernel
def _winner(
    mass: Floats, cell: int, scores: Floats, active: Ints, reached: int, totals: Floats, count: int
) -> int:
    first, second = mass[cell, active[0]], mass[cell, active[1]]
    for k in range(count):
        totals[k] = first * scores[0, k] + second * scores[1, k]
    for slot in range(2, reached):
        weight = mass[cell, active[slot]]
        if weight != 0.0:
            for k in range(count):
                totals[k] += weight * scores[slot, k]
    return _argmax(totals, count)


@leaf_kernel
def _project(
    branches: Branches, branch: int, belief: Floats, columns: Floats, span: Ints, scratch: Scratch
) -> int:
    """Score the vectors `span` of `columns` (n, K) against bM; count the states it reaches."""
    predicted, scores, active = scratch.predicted, scratch.scores, scratch.active
    matrix, names = branches.matrices[branch], branches.names
    n, count = len(belief), span[1] - span[0]
    predicted[:] = 0.0
    for i in range(n):
        if belief[i] != 0.0:
            for j in range(n):
                predicted[j] += belief[i] * matrix[i, j]

    reached = 0
    for j in range(n):
        if predicted[j] != 0.0:
            slot = reached - 1
            if n == len(active):
                slot = -1
            while slot >= 0 and active[slot] != names[j]:
                slot -= 1
            if slot < 0:
                slot = reached
                reached += 1
                active[slot] = names[j]
                scores[slot, :count] = 0.0
            weight, column = predicted[j], columns[j, span[0] : span[1]]
            for k in range(count):
                scores[slot, k] += weight * column[k]
    return reached


@leaf_kernel
def _partition(branches: Branches, branch: int, reached: int, count: int, scratch: Scratch) -> int:
    """Split a projected branch's cells into runs that share a winner; return how many."""
    _, scores, active, totals, pending, segments, slack = scratch
    mass = branches.mass
    left, last, spacing = branches.cells[branch]
    if reached <= 1 or count == 1:  # the reading cannot change the winner
        segments[0, 0], segments[0, 1] = last, _argmax(scores[0], count) if reached else 0
        return 1

    found = depth = 0
    winner = _winner(mass, left, scores, active, reached, totals, count)
    while left < last:
        if depth == 0:
            probe = min(left + spacing, last)
            pending[0, 0] = probe
            pending[0, 1] = _winner(mass, probe, scores, active, reached, totals, count)
            depth = 1
        right, rival = pending[depth - 1, 0], pending[depth - 1, 1]

        # Bisect on these two alone for the last cell that `winner` holds.
        low, high = (right, right) if rival == winner else (left, right)
        while high - low > 1:
            middle = (low + high) // 2
            lead = 0.0
            for slot in range(reached):
                lead += mass[middle, active[slot]] * (scores[slot, winner] - scores[slot, rival])
            low, high = (middle, high) if lead >= 0.0 else (low, middle)

        # Ask all vectors only where a third is likeliest: at the crossing, or else half way.
        probe = (left + right) // 2 if rival == winner else high if high < right else low
        if right - left > 1 and (rival != winner or right - left > spacing // _SHORT_RUNS):
            third = _winner(mass, probe, scores, active, reached, totals, count)
            if (totals[third] - max(totals[winner], totals[rival])) * (right - left) > 2 * slack:
                pending[depth, 0], pending[depth, 1] = probe, third
                depth += 1
                continue
        if rival == winner:
            depth -= 1
        elif low > left:
            # Settle the run up to the crossing first.
            if high < right:
                pending[depth, 0], pending[depth, 1] = high, rival
                depth += 1
            pending[depth, 0], pending[depth, 1] = low, winner
            depth += 1
            continue
        else:
            segments[found, 0], segments[found, 1] = low, winner
            found += 1
        left, winner = high, rival
    segments[found, 0], segments[found, 1] = last, winner
    return found + 1


@leaf_kernel
def _action_vector(
    branches: Branches,
    action: int,
    belief: Floats,
    columns: Floats,
    spans: Ints,
    scratch: Scratch,
    vector: Floats,
) -> float:
    """Write δ_a into `vector`, and return ⟨δ_a, b⟩."""
    n, cumulative, names = len(belief), branches.cumulative, branches.names
    for i in range(n):
        vector[i] = branches.rewards[action, i]
    for branch in range(branches.first[action], branches.first[action + 1]):
        span = spans[branch]
        if span[0] == span[1]:
            continue
        reached = _project(branches, branch, belief, columns, span, scratch)
        found = _partition(branches, branch, reached, span[1] - span[0], scratch)
        future = scratch.predicted
        future[:] = 0.0
        before = branches.cells[branch, 0] - 1
        for segment in range(found):
            end, winner = scratch.segments[segment, 0], span[0] + scratch.segments[segment, 1]
            for j in range(n):
                share = cumulative[end, names[j]] - cumulative[before, names[j]]
                future[j] += share * columns[j, winner]
            before = end
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += branches.matrices[branch, i, j] * future[j]
            vector[i] += total
    value = 0.0
    for i in range(n):
        value += vector[i] * belief[i]
    return value


@kernel
def action_values(
    branches: Branches, belief: Floats, columns: Floats, spans: Ints, slack: float
) -> Floats:
    """⟨δ_a, b⟩ for every action: (A,). Branch j continues with the vectors `spans[j]`."""
    scratch = _scratch(branches, columns.shape[1], slack)
    values, vector = np.empty(len(branches.rewards)), np.empty(len(belief))
    for action in range(len(values)):
        values[action] = _action_vector(branches, action, belief, columns, spans, scratch, vector)
    return values


@kernel
def contending_values(
    branches: Branches,
    belief: Floats,
    columns: Floats,
    spans: Ints,
    slack: float,
    margin: float,
    values: Floats,
    vectors: Floats,
) -> None:
    """`action_values`, for only the actions that may come within `margin` of the best.

    `values` (A,) holds upper bounds. Those of the contenders are replaced by their values, and
    their δ_a go into `vectors` (A, n).
    """
    scratch = _scratch(branches, columns.shape[1], slack)
    untried = values.copy()
    best = -np.inf
    for _ in range(len(values)):
        action = _argmax(untried, len(untried))
        if untried[action] < best - margin:
            break
        untried[action] = -np.inf
        vector = vectors[action]
        values[action] = _action_vector(branches, action, belief, columns, spans, scratch, vector)
        best = max(best, values[action])


@kernel
def _back_up_chunk(
    branches: Branches,
    beliefs: Floats,
    columns: Floats,
    spans: Ints,
    ceilings: Floats,
    slack: float,
    chunk: int,
    vectors: Floats,
    actions: Ints,
) -> None:
    scratch = _scratch(branches, columns.shape[1], slack)
    count, n = ceilings.shape
    vector = np.empty(n)
    action_upper_bounds = np.empty(count)
    for row in range(chunk, len(beliefs), _CHUNKS):
        belief = beliefs[row]
        for action in range(count):
            action_upper_bounds[action] = 0.0
            for i in range(n):
                action_upper_bounds[action] += ceilings[action, i] * belief[i]
        # Try the most promising action first, and stop when no other can beat the best.
        best = -np.inf
        for _ in range(count):
            action = _argmax(action_upper_bounds, count)
            if action_upper_bounds[action] <= best:
                break
            action_upper_bounds[action] = -np.inf
            value = _action_vector(branches, action, belief, columns, spans, scratch, vector)
            if value > best:
                best, actions[row] = value, action
                for i in range(n):
                    vectors[row, i] = vector[i]


@parallel_kernel
def back_up(
    branches: Branches,
    beliefs: Floats,
    columns: Floats,
    spans: Ints,
    ceilings: Floats,
    slack: float,
) -> tuple[Floats, Ints]:
    """The best δ_a (B, n) and its action (B,) for each belief.

    `ceilings` (A, n) bound every δ_a from above. No belief's result depends on another's, so the
    number of threads cannot change it.
    """
    vectors, actions = np.empty(beliefs.shape), np.empty(len(beliefs), np.int64)
    for chunk in prange(_CHUNKS):
        _back_up_chunk(branches, beliefs, columns, spans, ceilings, slack, chunk, vectors, actions)
    return vectors, actions


@kernel
def plans(
    branches: Branches, beliefs: Floats, actions: Ints, columns: Floats, slack: float
) -> list[tuple[int, int, int, int, int]]:
    """What the backup of each belief does next: (belief, branch, row before, last row, vector)."""
    scratch = _scratch(branches, columns.shape[1], slack)
    span = np.array([0, columns.shape[1]])
    links = []
    for row in range(len(beliefs)):
        for branch in range(branches.first[actions[row]], branches.first[actions[row] + 1]):
            reached = _project(branches, branch, beliefs[row], columns, span, scratch)
            before = branches.cells[branch, 0] - 1
            for segment in range(_partition(branches, branch, reached, span[1], scratch)):
                end, winner = scratch.segments[segment, 0], scratch.segments[segment, 1]
                links.append((row, branch, before, end, winner))
                before = end
    return links


@kernel
def follow_plans(
    branches: Branches,
    beliefs: Floats,
    actions: Ints,
    vectors: Floats,
    slack: float,
    precision: float,
    sweeps: int,
) -> Floats:
    """Evaluate the vectors (K, n) as a controller whose node k is the backup of belief k.

    Gauss-Seidel sweeps run until no entry moves by `precision`. Each one only lengthens a plan,
    so the vectors are lower bounds after any number of them.
    """
    links = plans(branches, beliefs, actions, np.ascontiguousarray(vectors.T), slack)
    n, names = vectors.shape[1], branches.names
    shares = np.empty((len(links), n))
    for index, (_, _, before, end, _) in enumerate(links):
        for j in range(n):
            shares[index, j] = branches.cumulative[end, names[j]]
            shares[index, j] -= branches.cumulative[before, names[j]]
    transposed = np.ascontiguousarray(branches.matrices.transpose(0, 2, 1))

    vectors = vectors.copy()
    future, vector = np.empty(n), np.empty(n)
    for _ in range(sweeps):
        change, index = 0.0, 0
        for node in range(len(vectors)):
            action = actions[node]
            for i in range(n):
                vector[i] = branches.rewards[action, i]
            for branch in range(branches.first[action], branches.first[action + 1]):
                for j in range(n):
                    future[j] = 0.0
                while index < len(links) and links[index][0] == node and links[index][1] == branch:
                    successor = links[index][4]
                    for j in range(n):
                        future[j] += shares[index, j] * vectors[successor, j]
                    index += 1
                for j in range(n):
                    weight = future[j]
                    for i in range(n):
                        vector[i] += transposed[branch, j, i] * weight
            for i in range(n):
                change = max(change, abs(vector[i] - vectors[node, i]))
                vectors[node, i] = vector[i]
        if change <= precision:
            break
    return vectors
