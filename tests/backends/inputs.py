"""Small images and problems for the back ends."""

import numpy as np

from brickwalk.backends.contract import FIXED, FREE, ImageBlock, Problem
from brickwalk.weights import MODELS
from brickwalk.weights.fitting import fit_model


def fitted(name, image, spacing=(1, 1, 1), strength=None, sample=None):
    strength = strength or (130 if name == "grady" else 50)
    sample = np.asarray(image if sample is None else sample, np.float32)
    return fit_model(MODELS[name], strength, [sample], spacing, image.shape)


def with_halo(model, image):
    return np.pad(image.astype(np.float32), [(n, n) for n in model.halo], mode="symmetric")


def weights_of(backend, model, block):
    return backend.download(ImageBlock(model, block))


def step(shape=(8, 8, 16)):
    return (np.indices(shape)[2] >= shape[2] // 2).astype(float)


def ball(radius, shape=(11, 11, 11)):
    offsets = np.indices(shape) - np.reshape(shape, (3, 1, 1, 1)) // 2
    return ((offsets**2).sum(axis=0) <= radius**2).astype(float)


def noisy(image, noise, seed=0):
    return image + np.random.default_rng(seed).normal(0, noise, image.shape)


def noisy_block(name, shape, spacing=(1, 1, 1)):
    """A model, and a noisy step that has its own halo and gives weights of this shape."""
    halo = (0, 4, 4) if shape[0] == 1 else (2, 2, 2)
    block = noisy(20 + 6 * step(np.add(shape, np.multiply(halo, 2))), 2).astype(np.float32)
    return fitted(name, np.empty(shape), spacing, sample=block), block


def seeded(shape, inside, outside):
    """The state and values for one seed of each label."""
    state, values = np.full(shape, FREE, np.uint8), np.full((1, *shape), 0.5, np.float32)
    state[inside] = state[outside] = FIXED
    values[0][inside], values[0][outside] = 1, 0
    return state, values


def segment(backend, model, image, inside, outside):
    weights = ImageBlock(model, with_halo(model, image))
    (solution,) = backend.solve([Problem(weights, *seeded(image.shape, inside, outside), 1e-4)])
    return solution


def uniform_weights(shape):
    weights = np.ones((3, *shape), np.float32)
    weights[0, -1] = weights[1, :, -1] = weights[2, :, :, -1] = 0
    return weights


def random_arrays(shape, planes=1, seed=0):
    """Weights over two decades, a tenth of the voxels fixed, and values."""
    rng = np.random.default_rng(seed)
    weights = uniform_weights(shape) * (10 ** rng.uniform(-2, 0, (3, *shape))).astype(np.float32)
    state = np.where(rng.random(shape) < 0.1, FIXED, FREE).astype(np.uint8)
    state.flat[0], state.flat[-1] = FIXED, FREE
    return weights, state, rng.random((planes, *shape), np.float32)


def solve(backend, weights, state, values, tolerance=1e-6, **options):
    return backend.solve([Problem(weights, state, values, tolerance, **options)])[0]
