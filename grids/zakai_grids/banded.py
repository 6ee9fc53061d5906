"""A square matrix that is applied by its band alone, where the rest is negligible."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgbmv

from zakai_grids.arrays import Array

_FEWEST = 200  # rows: a smaller matrix stays in the cache, where the whole is as quick
_WIDEST = 0.55  # of the rows; a product by the band costs nearly twice as much an entry


@dataclass(slots=True)
class Banded:
    """`band` is in LAPACK's layout, with `lower` diagonals under the main one."""

    band: Array
    lower: int
    is_transposed: bool = False

    def dot(self, values: Array, out: Array | None = None) -> Array:
        size, upper = len(values), len(self.band) - 1 - self.lower
        found = dgbmv(
            size, size, self.lower, upper, 1.0, self.band, values, trans=self.is_transposed
        )
        if out is not None:
            out[:] = found
        return found

    @property
    def T(self) -> "Banded":
        return Banded(self.band, self.lower, not self.is_transposed)


def by_band(matrix: Array, negligible: float) -> Array | Banded:
    """`matrix`, or its band if that is quicker to apply to a vector."""
    if (size := len(matrix)) < _FEWEST:
        return matrix
    is_kept, places = np.abs(matrix) > negligible, np.arange(size)
    is_kept[places, places] = True
    lower = int((places - is_kept.argmax(axis=1)).max())
    upper = int((places[::-1] - is_kept[:, ::-1].argmax(axis=1)).max())
    if lower + upper > _WIDEST * size:
        return matrix
    band = np.zeros((lower + upper + 1, size), order="F")
    for offset in range(-lower, upper + 1):
        band[upper - offset, max(offset, 0) : size + min(offset, 0)] = np.diagonal(matrix, offset)
    return Banded(band, lower)
