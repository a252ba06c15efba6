"""Finite stand-ins for continuous evidence, one on each side of the truth.

Evidence x has density g_j(x) under hypothesis j. Write p(x) = g(x) / Σ_j g_j(x).

* Told only which *cell* x fell in, a policy knows less than it could. Its value is a lower bound.
* Within a cell p(x) ≥ λ, so p(x) is a mixture of the vertices λ + (1 - Σλ) e_j. Told which
  *vertex* was drawn, a policy knows more than it could, since x can be drawn afterwards from the
  vertex alone (Blackwell's order). Its value is an upper bound.

Both errors fall with the square of a cell's width.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from solver.core.arrays import Floats, Ints
from solver.probability.distributions import Density

_FINE_CELLS = 2048
_TAIL_SCORE = 6.0
_NEGLIGIBLE_MASS = 1e-7


@dataclass(frozen=True)
class Cells:
    """Continuous evidence about m hypotheses, cut into C cells."""

    mass: Floats  # (C, m): the probability of each cell under each hypothesis
    floor: Floats  # (C, m): λ, at most p(x) throughout the cell
    ordered: bool  # whether neighbouring rows are neighbouring intervals of a line

    def merged(self, count: int) -> "Cells":
        """At most `count` cells, made by joining those whose evidence is most alike."""
        if len(self.mass) <= count:
            return self
        weight = self.mass.sum(axis=1)
        # Square roots keep apart the small likelihoods that a strong prior would magnify.
        points = np.sqrt(self.mass / np.maximum(weight, 1e-300)[:, None])
        if self.ordered:
            order = np.arange(len(points))
            starts = _split_line(points, weight, count)
        else:
            order, starts = _split_cloud(points, weight, count)
        mass = np.add.reduceat(self.mass[order], starts)
        return Cells(mass, np.minimum.reduceat(self.floor[order], starts), self.ordered)

    def vertices(self) -> Floats:
        """Likelihoods (V, m) of finite evidence that is at least as informative as the truth."""
        hypotheses = self.mass.shape[1]
        slack = 1 - self.floor.sum(axis=1, keepdims=True)
        weight = self.mass.sum(axis=1, keepdims=True)
        sharp = slack[:, 0] < 1e-9
        share = np.maximum(self.mass - self.floor * weight, 0) / np.maximum(slack, 1e-9)
        cell, corner = np.nonzero((share > _NEGLIGIBLE_MASS) & ~sharp[:, None])
        rows = self.floor[cell]
        rows[np.arange(len(cell)), corner] += slack[cell, 0]
        rows = np.vstack([rows * share[cell, corner, None], self.mass[sharp]])
        # What was too small to keep reveals the hypothesis, which can only raise the bound.
        total = self.mass.sum(axis=0)
        rest = np.maximum(total - rows.sum(axis=0), 0)
        rows = np.vstack([rows, np.eye(hypotheses) * rest])
        rows = rows[rows.any(axis=1)]
        return np.asarray(rows * (total / np.maximum(rows.sum(axis=0), 1e-300)))


def fine_edges(densities: Sequence[Density]) -> Floats:
    """Interior cut points that resolve every density, tails included."""
    distinct = list(dict.fromkeys(densities))
    count = int(np.clip(_FINE_CELLS // (8 * len(distinct)), 13, 64))
    levels = special.ndtr(np.linspace(-_TAIL_SCORE, _TAIL_SCORE, count))
    knots = np.unique([density.quantile(levels) for density in distinct])
    edges = np.interp(np.linspace(0, len(knots) - 1, _FINE_CELLS), np.arange(len(knots)), knots)
    ends = [end for density in distinct for end in density.support() if np.isfinite(end)]
    return np.unique(np.append(edges, ends))


def interval_cells(densities: Sequence[Density], edges: Floats) -> Cells:
    """The cells between `edges` and beyond both ends, with exact masses and proven floors."""
    cdf = np.stack([density.cdf(edges) for density in densities], axis=1)
    mass = np.maximum(np.diff(cdf, axis=0, prepend=0.0, append=1.0), 0)

    # A density's extremes on an interval lie at its ends or at the turning point.
    low, high = np.empty((2, len(edges) - 1, len(densities)))
    for j, density in enumerate(densities):
        turn = np.clip(density.turning_point(), edges[:-1], edges[1:])
        with np.errstate(over="ignore"):
            heights = np.exp(density.log_density(np.stack([edges[:-1], turn, edges[1:]])))
        low[:, j] = heights.min(axis=0)
        high[:, j] = heights.max(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        rivals = np.maximum(high.sum(axis=1, keepdims=True) - high, 0)
        floor = np.pad(np.nan_to_num(low / (low + rivals)), ((1, 1), (0, 0)))
    # A cell with no mass must not drag down the floor of those it is merged with.
    floor[~mass.any(axis=1)] = 1.0
    return Cells(mass, floor, ordered=True)


def _split_line(points: Floats, weight: Floats, count: int) -> Ints:
    """Cut so that mass × squared width, the loss from merging, is about equal in every cell."""
    stride = np.sum(np.gradient(points, axis=0) ** 2, axis=1)
    effort = np.cumsum(np.cbrt(weight * stride))
    return np.unique(np.searchsorted(effort, np.linspace(0, effort[-1], count, endpoint=False)))


def _split_cloud(points: Floats, weight: Floats, count: int) -> tuple[Ints, Ints]:
    """Halve the cell of largest variance along its widest axis, until there are `count`."""

    def entry(members: Ints) -> tuple[float, int, Ints, Ints]:
        cloud = points[members]
        mass = weight[members]
        centre = mass @ cloud / max(mass.sum(), 1e-300)
        variance = mass @ (cloud - centre) ** 2
        axis = int(variance.argmax())
        below = cloud[:, axis] <= centre[axis]
        loss = float(variance.sum()) if 0 < below.sum() < len(members) else 0.0
        return -loss, int(members[0]), members[below], members[~below]

    heap = [entry(np.arange(len(points)))]
    while len(heap) < count and heap[0][0] < 0:
        for half in heapq.heappop(heap)[2:]:
            heapq.heappush(heap, entry(half))
    groups = [np.concatenate(cell[2:]) for cell in heap]
    return np.concatenate(groups), np.cumsum([0] + [len(group) for group in groups[:-1]])
