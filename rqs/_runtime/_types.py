"""Names shared by all layers."""

import sys
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]

EPS = sys.float_info.epsilon
NO_MULTIPLIERS: Vector = np.zeros(0)
