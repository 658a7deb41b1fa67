import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from brickwalk.backends.contract import WEIGHT_FLOOR, ImageBlock
from brickwalk.backends.reference import ReferenceBackend
from brickwalk.settings import WEIGHT_MODELS
from tests.backends.inputs import (
    ball,
    fitted,
    noisy,
    noisy_block,
    segment,
    step,
    uniform_weights,
    weights_of,
    with_halo,
)

every_model = pytest.mark.parametrize("name", WEIGHT_MODELS)
STEP_SEEDS = (4, 4, 13), (4, 4, 2)


def assert_nearly_all_close(name, actual, expected):
    """Two boxes can fit a voxel equally well to within rounding, so a few edges may differ.

    Poisson's fit is a small difference of large terms, which makes such ties more common.
    """
    assert np.isfinite(actual).all()
    assert np.mean(~np.isclose(actual, expected, rtol=2e-3, atol=0)) <= (
        0.05 if name == "poisson" else 0.005
    )


def assert_cut_out(backend, model, image, truth, inside, outside):
    solution = segment(backend, model, image, inside, outside)
    assert solution.converged
    assert_array_equal(solution.values[0] > 0.5, truth > 0)


class WeightConformance:
    @every_model
    @pytest.mark.parametrize(
        "shape", [(6, 7, 19), (1, 9, 17), (2, 1, 12), (5, 2, 1), (1, 1, 6), (1, 1, 1)], ids=str
    )
    def test_weights_match_the_reference(self, backend, name, shape):
        model, block = noisy_block(name, shape, spacing=(2, 1, 1.5))
        original = block.copy()
        weights = weights_of(backend, model, block)
        assert weights.dtype == np.float32
        assert_array_equal(weights > 0, uniform_weights(shape) > 0)
        assert_nearly_all_close(name, weights, weights_of(ReferenceBackend(), model, block))
        assert_array_equal(block, original)

    @every_model
    @pytest.mark.parametrize("shape", [(9, 9, 9), (1, 15, 15)], ids=str)
    def test_weights_match_the_reference_where_only_the_object_is_noisy(self, backend, name, shape):
        image = ball(3, shape) * noisy(np.full(shape, 20), 2)
        model = fitted(name, image)
        block = with_halo(model, image)
        expected = weights_of(ReferenceBackend(), model, block)
        assert_nearly_all_close(name, weights_of(backend, model, block), expected)

    @every_model
    @pytest.mark.parametrize("shape", [(7, 8, 20), (1, 8, 20)], ids=str)
    def test_every_brick_gives_an_edge_the_same_weight(self, backend, name, shape):
        model, block = noisy_block(name, shape)
        corner = (slice(None), slice(shape[0] // 3, None), slice(3, None), slice(5, None))
        whole, part = (weights_of(backend, model, b) for b in (block, block[corner[1:]].copy()))
        assert_allclose(part, whole[corner], rtol=1e-6)

    @every_model
    @pytest.mark.parametrize("shape", [(3, 4, 9), (1, 6, 9)], ids=str)
    def test_an_edge_gets_the_least_weight_of_several_components(self, backend, name, shape):
        model, block = noisy_block(name, shape)
        stack = np.stack([block, block[:, ::-1], block[..., ::-1]])
        *each, together = (weights_of(backend, model, b) for b in (*stack, stack))
        assert_array_equal(together, np.min(each, axis=0))

    @every_model
    @pytest.mark.parametrize("value", [0, 65535, -1e-20])
    def test_a_constant_image_has_equal_weights(self, backend, name, value):
        image = np.full((3, 4, 5), value)
        model = fitted(name, image, spacing=(2, 1, 1))
        # Student's density at 0, for two samples of 18, is 0.3960.
        expected = uniform_weights(image.shape) * (0.3960 if name == "ttest" else 1)
        expected[0] /= 4
        assert_allclose(weights_of(backend, model, with_halo(model, image)), expected, rtol=1e-3)

    @every_model
    @pytest.mark.parametrize(
        ("low", "high"), [(0, 1), (65535, 0), (-32768, 32767), (-1000, -500), (0, 3e38)]
    )
    def test_a_clean_step_is_cut(self, backend, name, low, high):
        image = np.where(step(), high, low)
        assert_cut_out(backend, fitted(name, image), image, step(), (4, 4, 15), (4, 4, 6))

    @every_model
    @pytest.mark.parametrize("shape", [(11, 11, 11), (1, 15, 15)], ids=str)
    @pytest.mark.parametrize("radius", [0, 3])
    @pytest.mark.parametrize("sampled", [True, False])
    def test_a_clean_ball_is_cut(self, backend, name, shape, radius, sampled):
        image = 10 + 300 * ball(radius, shape)
        model = fitted(name, image, sample=image if sampled else image[:, :2])
        centre = tuple(n // 2 for n in shape)
        assert_cut_out(backend, model, image, ball(radius, shape), centre, (0, 1, 1))

    @every_model
    def test_a_clean_line_is_followed(self, backend, name):
        image = np.zeros((7, 7, 14))
        image[3, 3, 2:12] = 300
        assert_cut_out(backend, fitted(name, image), image, image, (3, 3, 6), (0, 0, 0))

    @pytest.mark.parametrize("name", [name for name in WEIGHT_MODELS if name != "poisson"])
    @pytest.mark.parametrize(("gain", "offset"), [(1000, 0), (1e-12, 0), (1, 1000), (8, 60000)])
    def test_units_do_not_change_the_labels(self, backend, name, gain, offset):
        image = gain * noisy(step(), 0.1) + offset
        assert_cut_out(backend, fitted(name, image), image, step(), *STEP_SEEDS)

    @every_model
    def test_a_dim_integer_image_is_cut(self, backend, name):
        image = np.rint(noisy(1 + 4 * step(), 0.3)).clip(0).astype(np.uint16)
        solution = segment(backend, fitted(name, image), image, *STEP_SEEDS)
        assert np.mean((solution.values[0] > 0.5) == step()) > 0.995

    def test_a_seed_on_a_stray_count_is_not_cut_off(self, backend):
        image = 50 * step() + (np.random.default_rng(0).random((8, 8, 16)) < 0.02)
        image[2:7, 2:7, :5] = 0
        image[STEP_SEEDS[1]] = 1
        assert_cut_out(backend, fitted("ttest", image), image, step(), *STEP_SEEDS)

    @every_model
    def test_values_far_beyond_the_sample_give_valid_weights(self, backend, name):
        rng = np.random.default_rng(0)
        image = rng.choice([-3e38, -1, 0, 1e-30, 1e20, 3e38], (5, 6, 7)) * step((5, 6, 7))
        model = fitted(name, image, sample=np.zeros((3, 3, 3)))
        weights = weights_of(backend, model, with_halo(model, image))
        inner = weights[uniform_weights(image.shape) > 0]
        assert ((inner >= np.float32(WEIGHT_FLOOR)) & (inner <= 1.001)).all()

    def test_a_huge_beta_gives_probabilities(self, backend):
        image = noisy(step(), 0.2)
        solution = segment(backend, fitted("grady", image, strength=5e4), image, *STEP_SEEDS)
        assert ((solution.values > -0.05) & (solution.values < 1.05)).all()

    def test_weights_survive_a_round_trip(self, backend):
        model, block = noisy_block("local", (3, 4, 5))
        weights = weights_of(backend, model, block)
        for given in (weights, ImageBlock(model, block)):
            prepared = backend.prepare(given)
            assert prepared.nbytes > 0
            assert_array_equal(backend.download(prepared), weights)

    @pytest.mark.parametrize("shape", [(3, 4, 19), (1, 5, 6), (4, 3, 1)], ids=str)
    def test_a_membrane_lowers_its_six_edges_but_not_below_the_floor(self, backend, shape):
        model = fitted("grady", np.ones(shape), spacing=(2, 1, 1))
        whole = uniform_weights(shape) * np.reshape(model.axis_factors, (3, 1, 1, 1))
        openness, factors = np.ones(shape, np.float32), np.ones(whole.shape)
        openness[0, 0, 0], factors[:, 0, 0, 0] = 0.5, 0.5
        z, y, x = np.subtract(shape, 1)
        openness[z, y, x] = 1e-9
        factors[[0, 1, 2], [z - 1, z, z], [y, y - 1, y], [x, x, x - 1]] = WEIGHT_FLOOR
        block = ImageBlock(model, with_halo(model, np.ones(shape)), openness)
        assert_allclose(backend.download(block), whole * factors, rtol=1e-5)
