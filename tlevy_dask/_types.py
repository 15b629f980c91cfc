"""Names for the array types that recur in annotations.

A function that keeps the shape of its argument is annotated with these too. For a scalar it returns
a NumPy scalar, which behaves as an array with no dimensions.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
RealFunction = Callable[[Floats], Floats]
