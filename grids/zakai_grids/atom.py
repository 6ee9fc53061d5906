"""All the mass at one point."""

from dataclasses import dataclass

import numpy as np

from zakai_grids.arrays import Array


@dataclass(frozen=True)
class Atom:
    x: Array
    nbytes = 0

    def nodes(self) -> tuple[Array, Array]:
        return self.x[:, None], np.ones(1)
