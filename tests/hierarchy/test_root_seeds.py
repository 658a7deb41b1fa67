import numpy as np

from brickwalk.hierarchy.root_seeds import Visibility
from brickwalk.io.images import open_image
from brickwalk.volume.cache import Cache
from brickwalk.volume.levels import plan_levels
from brickwalk.volume.pyramid import Pyramid


def test_a_group_is_shown_by_any_one_of_its_voxels(tmp_path):
    image = np.zeros((48, 48, 48), np.float32)
    speck, block, count = (11, 11, 11), (35, 35, 35), 9
    image[10:13, 10:13, 10:13] = image[32:40, 32:40, 32:40] = 1
    levels = plan_levels(image.shape, (1, 1, 1), 4)
    visibility = Visibility(Pyramid(open_image(image), levels, Cache(10**8), tmp_path))
    turns, groups = np.indices((count, count + 1)).reshape(2, -1)
    witnesses = np.where((turns == groups)[:, None], block, speck)
    assert visibility.shown(witnesses, groups).tolist() == [True] * count + [False]
