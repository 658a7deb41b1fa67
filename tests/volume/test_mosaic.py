import numpy as np
import pytest

from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.mosaic import mosaic
from brickwalk.volume.pyramid.tiled import Tiled


@pytest.mark.parametrize("most_bytes", [1, 2**23])
@pytest.mark.parametrize("seed", range(4))
def test_each_box_gets_its_part_of_the_tiles(seed, most_bytes, monkeypatch):
    monkeypatch.setattr("brickwalk.volume.mosaic.MOST_BYTES", most_bytes)
    random = np.random.default_rng(seed)
    world, tiles = random.integers(1, 99, (30, 31, 32), np.uint16), []
    for n, place in enumerate(Box.of(world.shape).tiles(tuple(random.integers(3, 14, 3).tolist()))):
        tile = world[place.slices].copy() if n % 3 else np.broadcast_to(np.uint16(n), place.shape)
        world[place.slices] = tile
        tiles.append((tile, place.start))
    boxes = [Box.around(random.integers(0, 30, (2, 3))) for _ in range(9)]
    for box, block in zip(boxes, mosaic(boxes, np.float32, tiles), strict=True):
        np.testing.assert_array_equal(block, world[box.slices].astype(np.float32), strict=True)


class InMemory:
    chunks = None

    def __init__(self, voxels):
        self.voxels, self.shape, self.dtype = voxels, voxels.shape, voxels.dtype

    def read(self, box):
        return self.voxels[box.slices]


@pytest.mark.parametrize("dtype", ["bool", "int8", "float16", "float32"])
def test_tiles_of_any_type_read_as_the_source_does(dtype):
    voxels = np.random.default_rng(0).integers(-3, 4, (13, 14, 15)).astype(dtype)
    voxels[:8, :8] = 1
    box = Box((1, 2, 3), (13, 13, 14))
    (read,) = Tiled(InMemory(voxels), Cache(2**20), (4, 4, 4)).read_all([box], np.float32)
    np.testing.assert_array_equal(read, voxels[box.slices].astype(np.float32), strict=True)
    assert voxels.flags.writeable
