"""Sums over an image's channels, without BLAS.

Once woken, its threads spin for a tenth of a second on the cores that the solver needs.
"""

import numpy as np
from numpy.typing import ArrayLike


def mixed(gains: ArrayLike, channels: np.ndarray) -> np.ndarray:
    """The sum of (c, ...) channels, each times its gain."""
    return np.einsum("c,c...", np.asarray(gains), channels)


def products(rows: np.ndarray) -> np.ndarray:
    """rows @ rows.T, for a few long rows."""
    return np.einsum("in,jn", rows, rows)
