import numpy as np
import pytest
from scipy import ndimage

from brickwalk.auto.borders import _along


@pytest.mark.parametrize(
    ("first", "last"), [((0, 0, 0), (4, 5, 7)), ((3, 5, 1), (3, 0, 4)), ((2, 2, 2), (2, 2, 2))]
)
def test_a_profile_is_the_smoothed_mix_along_the_line(first, last):
    channels = np.random.default_rng(0).random((2, 5, 6, 8), np.float32)
    smooth = ndimage.uniform_filter(channels[0] - channels[1] / 2, 3, mode="nearest")
    line = np.linspace(first, last, np.abs(np.subtract(last, first)).max() + 1).round().astype(int)
    channels.flags.writeable = False
    found = _along(channels, np.array([1, -0.5]), np.array(first), np.array(last))
    assert found == pytest.approx(smooth[tuple(line.T)], abs=1e-6)
