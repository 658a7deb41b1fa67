"""Values from a sparse tree, against whole levels that are built with SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from brickwalk.hierarchy.field import ONE, Field
from brickwalk.hierarchy.gathering import Excerpt
from brickwalk.hierarchy.grid import Grid
from brickwalk.hierarchy.node import NO_STARTS, NO_VERDICTS, Node
from brickwalk.hierarchy.tree import Tree
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.levels import plan_levels

LABELS = [0, 2, 3, 70000]


class Store(dict):
    nodes, field = tuple, dict.get

    def put(self, key, node, field, parent):
        self[key] = field


def upsampled(coarse, ratio, shape):
    places = [(at + 0.5) / step - 0.5 for at, step in zip(np.indices(shape), ratio, strict=True)]
    return np.array([ndimage.map_coordinates(it, places, order=1, mode="nearest") for it in coarse])


@pytest.fixture(params=[((50, 37, 70), (1, 1, 1)), ((19, 70, 70), (3, 1, 1))])
def forest(request):
    """A tree in which a third of the bricks are solved, each for labels of its own."""
    random, grid = np.random.default_rng(0), Grid(plan_levels(*request.param, 8), 8, 1.25)
    tree, dense = Tree(grid, Store(), Cache(2**20)), {}
    for level in reversed(range(grid.top + 1)):
        whole = grid.levels[level].box
        coarse = dense.get(level + 1, np.zeros((len(LABELS), 1, 1, 1)))
        dense[level] = upsampled(coarse, grid.ratio(level), whole.shape)
        for key in grid.covering(level, whole):
            if key == grid.root or random.random() < 1 / 3:
                rows = np.sort(random.permutation(len(LABELS))[: random.integers(1, 4)])
                core = grid.core(key)
                shares = random.multinomial(ONE, random.dirichlet([1] * len(rows), core.shape))
                shares = np.moveaxis(shares, -1, 0)
                dense[level][:, *core.slices] = 0
                dense[level][rows, *core.slices] = shares
                field = Field(tuple(LABELS[row] for row in rows), shares[1:].astype(np.uint16))
                tree.put(key, Node(b"", 0, 0, NO_VERDICTS, NO_STARTS, False), field.pack(), b"")
    assert grid.top >= 2
    return tree, dense


def check(field, expected):
    """Each level rounds each label's share."""
    np.testing.assert_allclose([field.share(label) for label in LABELS], expected, atol=8)


def test_any_box_of_any_level(forest):
    (tree, dense), random = forest, np.random.default_rng(1)
    for level, values in [*dense.items()] * 5:
        box = Box.around(random.integers(0, values.shape[1:], (2, 3)))
        check(tree.field(level, box), values[:, *box.slices])
        for label, plane in zip(LABELS, values, strict=True):
            alone = tree.field(level, box, only=label).share(1)
            np.testing.assert_allclose(alone, plane[box.slices], atol=8)


def test_an_excerpt_gives_a_batch_the_parents_that_each_brick_gets_alone(forest):
    (tree, dense), grid = forest, forest[0].grid
    keys = [*grid.covering(0, Box((0, 0, 0), (16, 16, 24)))]
    packed = tree.excerpt(keys)
    assert len(packed) < len(tree.nodes) / 4
    for key, parent in zip(keys, Excerpt(grid, packed).parents(keys), strict=True):
        check(parent, dense[1][:, *grid.under(key).slices])
        assert parent.pack() == tree.parents([key])[0].pack()
