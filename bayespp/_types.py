"""Type aliases that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Axes: TypeAlias = tuple[Array, ...]  # the cell edges of a grid, one array for each dimension
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
