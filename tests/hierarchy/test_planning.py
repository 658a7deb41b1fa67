"""What is worked out on arrays of bricks, against the same for one brick at a time."""

from itertools import groupby, product

import numpy as np
import pytest

from brickwalk.hierarchy.grid import Grid, keys_at, places_of
from brickwalk.hierarchy.queue import NO_EDIT, Queue
from brickwalk.volume.box import Box, z_order
from brickwalk.volume.levels import plan_levels

GRID = Grid(plan_levels((30, 101, 77), (3.0, 1.0, 1.0), 8), 8, 1.5)


def some_keys(level):
    keys = list(GRID.covering(level, GRID.levels[level].box))
    return [keys[row] for row in np.random.default_rng(level).permutation(len(keys))[:40]]


def linked(links, level):
    others = keys_at(level, links.places)
    assert len(set(others)) == len(others)
    return [[others[row] for row in links.others[own]] for own in links.slices()]


@pytest.mark.parametrize("level", range(GRID.top))
def test_links_to_sources_name_each_source_and_the_zone_in_it(level):
    keys = some_keys(level)
    links, zones = GRID.links_to_sources(keys)
    assert linked(links, level + 1) == [list(GRID.sources(key)) for key in keys]
    assert zones.tolist() == [
        list(GRID.dependents(source)).index(key) for key in keys for source in GRID.sources(key)
    ]


@pytest.mark.parametrize("level", range(1, GRID.top + 1))
def test_links_to_dependents_come_in_the_order_of_the_zones(level):
    keys = some_keys(level)
    expected = [list(GRID.dependents(key)) for key in keys]
    assert linked(GRID.links_to_dependents(keys), level - 1) == expected


@pytest.mark.parametrize("level", range(GRID.top))
def test_a_brick_hears_of_the_first_edit_that_meets_it(level):
    random, keys, queue = np.random.default_rng(1), some_keys(level), Queue(GRID)
    whole, factors = GRID.levels[0].box, GRID.levels[level].factors
    starts = random.integers(0, whole.shape, (12, 3)).tolist()
    edits = [whole, *(Box.at(tuple(start), (2, 9, 9)) & whole for start in starts)]
    queue.add_edits(edits[1:])
    since = random.choice([0, 1, 1, 1, 5, NO_EDIT], len(keys))

    def first(key, oldest):
        box = GRID.expanded(key).finer(factors)
        met = (n for n, edit in enumerate(edits) if n >= oldest and (edit & box).size)
        return next(met, NO_EDIT)

    found = queue.first_edits(level, places_of(keys), since)
    assert found.tolist() == list(map(first, keys, since))


@pytest.mark.parametrize("edge", [2, 4, 8])
def test_in_z_order_the_cells_of_a_coarser_cell_follow_each_other(edge):
    cells = np.random.default_rng(0).permutation(list(product(range(5), range(19), range(9))))
    ordered = cells[z_order(cells)]
    runs = [coarse for coarse, _ in groupby((ordered // edge).tolist())]
    assert len(runs) == len(np.unique(cells // edge, axis=0))
    assert np.array_equal(np.unique(ordered, axis=0), np.unique(cells, axis=0))
