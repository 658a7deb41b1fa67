import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from brickwalk.io.images import open_image
from brickwalk.volume.cache import Cache
from brickwalk.volume.levels import plan_levels
from brickwalk.volume.neighbours import dilated, middles, neighbourhoods, read_neighbourhood
from brickwalk.volume.pyramid import Pyramid

SHAPES = pytest.mark.parametrize("shape", [(4, 5, 6), (1, 5, 6), (2, 1, 3)], ids=str)


@SHAPES
def test_neighbourhoods_end_where_the_image_does(shape, tmp_path):
    image = np.random.default_rng(0).random(shape, np.float32)
    pyramid = Pyramid(open_image(image), plan_levels(shape, (1, 1, 1)), Cache(10**8), tmp_path)
    voxels = np.argwhere(np.ones(shape))
    rows = neighbourhoods(image, voxels)
    medians = ndimage.generic_filter(image, np.nanmedian, 3, mode="constant", cval=np.nan)
    assert_allclose(middles(rows).mean(axis=0), medians.ravel(), rtol=1e-6)
    assert_array_equal([read_neighbourhood(pyramid, voxel)[0] for voxel in voxels.tolist()], rows)


@SHAPES
@pytest.mark.parametrize("steps", [1, 2])
def test_dilation_is_scipys(shape, steps):
    mask = np.arange(np.prod(shape)).reshape(shape) % 41 == 0
    assert_array_equal(dilated(mask, steps), ndimage.binary_dilation(mask, iterations=steps))
