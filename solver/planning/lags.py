"""An action's duration in whole steps of a time grid."""

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.model.compiled import Action
from solver.model.sojourn import _add, _discounted
from solver.probability.distributions import PointMasses


def lagged_branches(
    action: Action, discount_rate: float, time_step: float, steps: int
) -> tuple[Ints, Floats]:
    """Lags in time steps (J,), all below `steps`, and their matrices (J, n, n).

    A duration between two lags is shared between them, which interpolates the value function in
    time. Its discount stays exact.
    """
    size = action.sojourns[0].applies.shape
    parts: dict[tuple[int, float], Floats] = {}
    for sojourn in action.sojourns:
        longest = sojourn.distribution.quantile(np.array([1 - 1e-9]))[0]
        last = int(min(np.ceil(longest / time_step), steps))
        times, weights = _discounted(
            action, sojourn, discount_rate, time_step * np.arange(1.0, last + 1)
        )
        lags = np.minimum(np.round(times / time_step, 9), last)
        early = np.floor(lags).astype(np.int64)
        # A point mass keeps its own branch, since it tells itself apart from any other time.
        kinds = times if isinstance(sojourn.distribution, PointMasses) else np.zeros(len(times))
        earlier = (early, 1 - lags + early)
        later = (early + 1, lags - early)
        for lag, share in (earlier, later):
            used = (lag < steps) & (share > 0)
            keys, index = np.unique(np.stack([lag, kinds])[:, used], axis=1, return_inverse=True)
            matrices = np.zeros((keys.shape[1], *size))
            _add(matrices, action, sojourn, times[used], (weights * share)[used], index.ravel())
            for (key_lag, kind), matrix in zip(keys.T, matrices, strict=True):
                parts[int(key_lag), kind] = parts.get((int(key_lag), kind), 0.0) + matrix
    lags_used = np.array([lag for lag, _ in parts], np.int64)
    return lags_used, np.array(list(parts.values())).reshape(-1, *size)
