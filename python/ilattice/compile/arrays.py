"""Names for the arrays that are not of doubles."""

import numpy as np
from numpy.typing import NDArray

Single = NDArray[np.float32]
Bits = NDArray[np.uint32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
# Shocks come from the kernels in single precision, and turn double once a drift is added.
Shocks = NDArray[np.floating]
