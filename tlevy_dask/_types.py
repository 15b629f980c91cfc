"""Names for the array types that recur in annotations."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
RealFunction = Callable[[Floats], Floats]
