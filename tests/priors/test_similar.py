"""The features, the classifier and its sample, each against an independent answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from brickwalk import Segmentation
from brickwalk.priors.similar.classifier import SQUASH, Examples, train
from brickwalk.priors.similar.features import SCALES, Features, Packed
from brickwalk.seeds.index import SeedIndex
from brickwalk.seeds.sampling import sample
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.levels import plan_levels


def features_of(image, spacing):
    padded = np.pad(image, 8, mode="symmetric")

    def read(level, box):
        return padded[box.within(Box.of(image.shape).grown((8, 8, 8)))][None]

    return Features(plan_levels(image.shape, spacing), read, Cache(2**20)), padded


@pytest.mark.parametrize("depth", [1.0, 2.0, 9.0])
def test_features_are_scipys_filters(depth):
    image = np.random.default_rng(0).standard_normal((12, 20, 37), np.float32)
    features, x = features_of(image, (depth, 1.0, 1.0))

    def blur(values, sigma):
        return ndimage.gaussian_filter(values, sigma / np.array([depth, 1, 1]), truncate=2.6)

    smooth = blur(x.astype(float), 0.8)
    gradient = np.gradient(smooth, depth, 1, 1)
    hessian = np.moveaxis([np.gradient(each, depth, 1, 1) for each in gradient], (0, 1), (3, 4))
    expected = [
        smooth,
        smooth - blur(smooth, 1.2),
        blur(np.linalg.norm(gradient, axis=0), 1.2),
        blur(np.abs(x - smooth), 1.2),
        np.linalg.eigvalsh(hessian).std(axis=-1) * np.sqrt(3),
    ]
    expected = np.array(expected)[:, 8:-8, 8:-8, 8:-8]
    box = Box((0, 3, 5), (12, 20, 30))
    planes, units = features.packed(0, box)
    assert_allclose(planes * units[:, None, None, None], expected[:, *box.slices], atol=1e-3)
    voxels = np.array([(11, 19, 36), (0, 0, 0), (5, 7, 33), (6, 7, 2)])
    at = features.at(voxels)
    assert_allclose(at[:, 0].T, expected[:, *voxels.T], atol=1e-4)
    coarse = features.levels[1]
    places = ((voxels + 0.5) / coarse.factors - 0.5).T
    for plane, found in zip(features.planes(1, coarse.box), at[:, 1].T, strict=True):
        assert_allclose(
            found, ndimage.map_coordinates(plane, places, order=1, mode="nearest"), atol=1e-5
        )


def test_the_evidence_is_its_formula_and_parts_the_kinds():
    rng = np.random.default_rng(0)
    labels = np.repeat([0, 1, 2], 500)
    voxels = rng.integers(-9, 9, (1500, SCALES, 5)) + np.array([0, 60, -60])[labels, None, None]
    examples = Examples(voxels * 0.5, labels, np.ones(1500), voxels[:500] * 0.5)
    model = train(examples, ((0,), (1,), (2,)), 0)
    planes = np.ascontiguousarray(voxels.transpose(1, 2, 0), np.int16)[:, :, None, None]
    evidence = sum(model.evidence(n, Packed(planes[n], np.full(5, 0.5))) for n in range(SCALES))
    z = (voxels * 0.5 - model.centres) / model.spreads
    u = z / np.hypot(1, z / SQUASH)
    expected = np.einsum("pnsf,skpf->kn", [u, u * u], model.weights) + model.biases[:, None]
    assert_allclose(evidence[:, 0, 0], expected, atol=1e-4)
    assert_array_equal(np.vstack([np.zeros(1500), expected]).argmax(axis=0), labels)


def test_the_sample_is_bounded_and_holds_seeded_voxels_of_every_label():
    shape, spacing = (3000, 3000, 3000), (1.0, 1.0, 1.0)
    with Segmentation(np.broadcast_to(np.uint8(0), shape)) as made:
        made.add_stroke([(500, 500, 500), (500, 500, 2500)], 0, radius=300)
        made.add_points([(500, 500, 900), (2999, 0, 7)], 4)
        voxels, labels = sample(SeedIndex(made.seeds, shape, spacing), made.levels, 100)
    assert sorted(voxels[labels == 4].tolist()) == [[500, 500, 900], [2999, 0, 7]]
    stroke = voxels[labels == 0]
    assert len(np.unique(stroke, axis=0)) == len(stroke) == 50
    assert np.linalg.norm(stroke - stroke.clip(500, (500, 500, 2500)), axis=1).max() < 301
    assert np.ptp(stroke[:, 2]) > 1000
