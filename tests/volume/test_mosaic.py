import numpy as np
import pytest

from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.mosaic import paste
from brickwalk.volume.pyramid.tiled import Tiled


@pytest.mark.parametrize("count", [0, 1, 8, 9, 30])
def test_later_pieces_cover_earlier_ones_wherever_they_lie(count):
    random = np.random.default_rng(count)
    world, target = np.zeros((2, 40, 40, 40), np.uint16), np.zeros((2, 9, 10, 11), np.uint16)
    pieces = []
    for n in range(count):
        piece = random.integers(1, 99, (2, *random.integers(1, 14, 3)), np.uint16)
        piece = piece[..., ::-1] if n % 3 else piece
        start = tuple(random.integers(4, 26, 3).tolist())
        world[:, *Box.at(start, piece.shape[1:]).slices] = piece
        pieces.append((piece, start))
    paste(target, (14, 14, 14), pieces)
    np.testing.assert_array_equal(target, world[:, 14:23, 14:24, 14:25])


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
    read = Tiled(InMemory(voxels), Cache(2**20), (4, 4, 4)).read(box, np.float32)
    np.testing.assert_array_equal(read, voxels[box.slices].astype(np.float32), strict=True)
    assert voxels.flags.writeable
