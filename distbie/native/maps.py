"""The type of operators and preconditioners."""

from collections.abc import Callable

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]  # from (vectors, unknowns) to the same
