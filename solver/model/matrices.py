"""Matrices that are dense where they are small or full, and sparse otherwise."""

import numpy as np
from scipy import sparse

from solver.core.arrays import Bools, Floats, Ints

Matrix = Floats | sparse.csr_array
Mask = Bools | sparse.csr_array

# Below this size, SciPy's cost for each call outweighs the arithmetic that it saves.
_SMALLEST_SPARSE = 128**2
_LARGEST_DENSE = 1000**2
# A dense product does about this many operations in the time that a sparse one does one.
_DENSE_SPEED = 8
_MOST_ENTRIES_AT_ONCE = 2**22


def is_better_sparse(size: int, non_zero: int) -> bool:
    """Whether to store only the non-zero entries of a matrix that has `size` entries in all."""
    is_mostly_zero = non_zero * _DENSE_SPEED <= size
    return size > _LARGEST_DENSE or (size >= _SMALLEST_SPARSE and is_mostly_zero)


def matrix_batches(count: int, states: int) -> list[slice]:
    """Slices that cut `count` matrices (states, states) into batches that fit in memory."""
    size = max(_MOST_ENTRIES_AT_ONCE // states**2, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def dense(matrix: Matrix) -> Floats:
    """The matrix as an array, for one that is known to be small."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def scaled(matrix: Matrix, factors: Floats | Mask) -> Matrix:
    """The product entry by entry, which is sparse if the matrix is."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix * factors)
    return sparse.csr_array(matrix.multiply(factors))


def entry_rows(matrix: sparse.csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def with_unit_rows(matrix: Matrix) -> Matrix:
    """The matrix with each row rescaled to sum to 1."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))
    values = matrix.data / matrix.sum(axis=1)[entry_rows(matrix)]
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


class RowSampler:
    """Draws a column from each of some rows of a matrix, in proportion to the row's entries."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        if isinstance(matrix, np.ndarray):
            self._steps = np.cumsum(matrix, axis=1)
        else:
            self._steps = np.append(0.0, np.cumsum(matrix.data))

    def columns(self, rows: Ints, uniforms: Floats) -> Ints:
        """A column for each of the rows (R,), from numbers (R,) that are uniform from 0 to 1."""
        if isinstance(self._matrix, np.ndarray):
            steps = self._steps[rows]
            return np.asarray((steps <= uniforms[:, None] * steps[:, -1:]).sum(axis=1))
        first = self._matrix.indptr[rows]
        beyond = self._matrix.indptr[rows + 1]
        levels = self._steps[first] + uniforms * (self._steps[beyond] - self._steps[first])
        entries = np.searchsorted(self._steps, levels, side="right") - 1
        return np.asarray(self._matrix.indices[entries.clip(first, beyond - 1)], np.int64)
