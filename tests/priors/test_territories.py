import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from brickwalk import Segmentation
from brickwalk.priors.territories import _sheets
from tests.volumes import dice, finest


def foam(shape, count, seed=0):
    """Voronoi cells with uneven membranes and noise: the image, the cells and their middles."""
    random = np.random.default_rng(seed)
    centres = random.uniform(0, shape, (count, 3))
    cells = KDTree(centres).query(np.stack(np.indices(shape), -1))[1] + 1
    walls = ndimage.maximum_filter(cells, 2) != ndimage.minimum_filter(cells, 2)
    uneven = ndimage.gaussian_filter(random.normal(size=shape), 3)
    image = walls * (1 + 0.3 * uneven / uneven.std()) + random.normal(0, 0.2, shape)
    middles = ndimage.center_of_mass(~walls, cells, np.unique(cells))
    return image, cells, np.rint(middles).astype(int)


@pytest.mark.parametrize("shape", [(64, 64, 64), (1, 256, 256)])
def test_one_click_in_each_cell_parts_them(shape):
    image, cells, middles = foam(shape, 20)
    with Segmentation(image, brick_size=16) as seg:
        for middle in middles:
            seg.add_points([middle], int(cells[tuple(middle)]))
        seg.update()
        found = finest(seg)
    assert np.mean([dice(found == n, cells == n) for n in np.unique(cells)]) > 0.88


def test_a_cell_is_filled_though_its_seed_is_brighter_than_the_rest_of_it():
    image, cells, middles = foam((64, 64, 64), 8)
    image += 0.3 * (np.linalg.norm(np.stack(np.indices(image.shape), -1) - middles[0], axis=3) < 4)
    with Segmentation(image, edges="bright", brick_size=16) as seg:
        seg.add_points(middles[:1], 1)
        seg.add_points(middles[1:], 0)
        seg.update()
        assert dice(finest(seg) == 1, cells == 1) > 0.9


def test_a_lone_cell_gets_a_share_of_a_thick_membrane():
    radii = np.linalg.norm(np.indices((64, 64, 64)) - 31.5, axis=0)
    image = (abs(radii - 16) < 4) + np.random.default_rng(0).normal(0, 0.1, radii.shape)
    with Segmentation(image, edges="bright", brick_size=16) as seg:
        seg.add_points([(32, 32, 32)], 1)
        seg.add_points([(0, 0, 0)], 0)
        seg.update()
        found = finest(seg) == 1
    assert found[(radii > 12) & (radii < 14)].mean() > 0.5 and not found[radii > 21].any()


def test_the_curvature_of_a_tilted_sheet_in_long_voxels():
    lengths, normal = np.array([3.0, 1, 1]), np.array([1, 2, 2]) / 3
    away = np.tensordot(normal * lengths, np.indices((7, 7, 7)), 1)
    assert np.allclose(_sheets(-2.5 * away**2, lengths)[2:-2, 2:-2, 2:-2], 5)
