"""The Bellman operator of a machine that shows a little more than the real one.

Readings and durations are replaced by finite evidence that is at least as informative
(`probability/cells.py`). That can only raise the optimal value, so both upper bounds start here.
"""

import numpy as np
from scipy import sparse

from solver.model.sojourn import revealing_branches, wears_for_a_random_time
from solver.planning.bellman import Bellman
from solver.planning.branches import LISTED, Branches, Evidence, Matrix, pack

_MOST_MATRIX_ENTRIES = 20_000_000


def revealing_operator(bellman: Bellman, cells: int, *, listed: bool) -> Branches:
    """With evidence cut into about so many cells, and packed as lists or else as tables."""
    model = bellman.model
    states = len(model.hidden)
    spacing = LISTED if listed else 1

    def evidence(likelihoods: Matrix) -> Evidence:
        is_dense = listed or isinstance(likelihoods, np.ndarray)
        return Evidence(likelihoods if is_dense else likelihoods.toarray(), spacing)

    sensors = dict.fromkeys(action.sensor for action in model.actions)
    readings = {sensor: evidence(sensor.vertices(cells)) for sensor in sensors}
    matrices: list[list[Matrix]] = []
    seen = []
    for index, action in enumerate(model.actions):
        discounted = bellman.discounted[index * states : (index + 1) * states]
        bulky = len(action.sojourns) * cells * discounted.nnz > _MOST_MATRIX_ENTRIES
        if not (wears_for_a_random_time(action) or (bulky and len(action.sojourns) > 1)):
            revealed = revealing_branches(action, model.discount_rate, max(cells // 2, 1))
            matrices.append([bellman.until_ended(matrix) for matrix in revealed])
            seen.append(readings[action.sensor])
        elif states == len(model.states):  # all that any evidence could tell: the next state
            matrices.append([discounted])
            seen.append(evidence(sparse.eye_array(states, format="csr")))
        else:
            matrices.append(list(discounted.toarray() * np.eye(states)[:, None, :]))
            seen.append(evidence(np.ones((1, len(model.states)))))
    return pack(model, bellman.rewards, matrices, seen)
