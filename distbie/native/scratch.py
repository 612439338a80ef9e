"""Working arrays that are kept between products: fresh pages from the system can cost more than the work on them."""

import math
from typing import Any

import numpy as np


class Scratch:
    def __init__(self, dtype: type = float) -> None:
        self._dtype = dtype
        self._buffers: dict[Any, np.ndarray] = {}

    def zeros(self, name: Any, *shape: int) -> np.ndarray:
        """It is overwritten by the next array of the same name."""
        size = math.prod(shape)
        if name not in self._buffers or len(self._buffers[name]) < size:
            self._buffers[name] = np.empty(size, self._dtype)
        array = self._buffers[name][:size].reshape(shape)
        array.fill(0)
        return array
