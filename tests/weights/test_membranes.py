import numpy as np
import pytest
from scipy import ndimage

from brickwalk import BrickwalkError, Segmentation
from brickwalk.weights.membranes import Relief
from tests.volumes import dice, finest

SIGNS = pytest.mark.parametrize(("edges", "sign"), [("bright", 1), ("dark", -1)])


def two_cells(side, sign, noise=0.05):
    """A wavy membrane of one voxel, far nearer to one click than to the other.

    Gives the image, the left cell, and the membrane with its neighbours, which either may take.
    """
    z, y, x = np.indices((side,) * 3, sparse=True)
    wall = (0.3 * side + 0.04 * side * np.sin(6 * z / side) * np.cos(5 * y / side)).astype(int)
    image = sign * 0.5 * (x == wall) + np.random.default_rng(0).normal(0, noise, (side,) * 3)
    return image, x < wall - 1, abs(x - wall) <= 1


@pytest.mark.parametrize("shape", [(4, 5, 6), (1, 2, 7), (3, 4, 1)], ids=str)
def test_heights_are_smoothed_as_scipy_does(shape):
    channels = np.random.default_rng(0).random((1, *shape), np.float32)
    expected = 2 * channels[0].astype(float) - 1
    for axis in range(3):
        expected = ndimage.correlate1d(expected, [0.25, 0.5, 0.25], axis)
    np.testing.assert_array_equal(Relief(np.array([2.0]), 1, (0, 1, 2)).heights(channels), expected)


def parted(image, labels=(1, 2), **settings):
    side = image.shape[-1]
    with Segmentation(image, **settings) as seg:
        for label, x in zip(labels, (side // 6, side - 3), strict=True):
            seg.add_points([(side // 2, side // 2, x)], label)
        seg.update()
        return finest(seg) == labels[0], seg.settings.edges


@SIGNS
@pytest.mark.parametrize("settings", [{}, {"weights": "local"}], ids=["auto", "local"])
def test_a_membrane_of_one_voxel_holds_at_the_coarse_levels(edges, sign, settings):
    image, left, wall = two_cells(96, sign)
    found, _ = parted(image, edges=edges, brick_size=12, **settings)
    assert dice(found & ~wall, left) > 0.99


@SIGNS
@pytest.mark.parametrize("labels", [(1, 2), (1, 0)])
def test_auto_tells_a_membrane_from_a_step(edges, sign, labels):
    image, left, wall = two_cells(64, sign)
    found, chosen = parted(image, labels)
    assert chosen == edges and dice(found & ~wall, left) > 0.99
    assert parted(image + sign * 0.5 * (left | wall), labels)[1] == "step"


def test_a_sheet_that_is_faint_beside_the_rest_of_the_image_is_no_membrane():
    image, *_ = two_cells(64, 1)
    image[:16] -= 1
    assert parted(image)[1] == "step"


def test_a_networks_boundary_map_works_as_the_image():
    image, left, wall = two_cells(64, 2, noise=0)
    found, chosen = parted(image)
    assert chosen == "bright" and np.array_equal(found & ~wall, left)


def test_a_channel_of_noise_does_not_hide_a_membrane():
    image, left, wall = two_cells(64, -1)
    noise = np.random.default_rng(1).normal(0, 100, image.shape)
    found, _ = parted(np.stack([noise, image]), channel="all", edges="dark")
    assert dice(found & ~wall, left) > 0.99


def test_a_named_model_looks_for_steps_unless_told():
    image, *_ = two_cells(48, 1)
    stepped, _ = parted(image, weights="grady", edges="step")
    assert np.array_equal(parted(image, weights="grady")[0], stepped)
    with pytest.raises(BrickwalkError, match="edges must be one of"):
        Segmentation(image, edges="thin")
