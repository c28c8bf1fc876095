"""Names for the array types that the packages pass between them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]

# A name's value is a number, or an array whose last axis runs over draws.
Values = Mapping[str, Any]
