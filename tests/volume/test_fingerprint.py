import pickle

import numpy as np
import zarr

from brickwalk.io.images import open_image
from brickwalk.volume.fingerprint import fingerprint
from tests.io.images.writers import voxels


def of(source):
    return fingerprint(open_image(source))


def test_format_chunks_and_byte_order_do_not_matter(tmp_path):
    volume = voxels((40, 250, 260))
    zarr.create_array(tmp_path / "a", data=volume, chunks=(20, 100, 260))
    assert of(tmp_path / "a") == of(volume) == of(np.asfortranarray(volume.astype(">u2")))
    assert of(volume) != of(volume[::-1])


def test_a_pickled_image_is_judged_by_what_it_reads_itself(tmp_path):
    stored = zarr.create_array(tmp_path / "a", data=voxels((4, 5, 6)))
    image = open_image(tmp_path / "a")
    before = fingerprint(image)
    stored[0] = 0
    assert fingerprint(pickle.loads(pickle.dumps(image))) == of(tmp_path / "a") != before


def test_one_voxel_of_a_small_image_matters_as_do_shape_and_type():
    blank = np.zeros((20, 30, 40), np.uint8)
    spotted = blank.copy()
    spotted[19, 0, 3] = 1
    assert len(set(map(of, [blank, spotted, blank.T, blank.view(np.int8)]))) == 4
