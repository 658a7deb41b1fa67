"""Whatever is wrong with a file, the answer is its voxels or a short message, in little memory."""

import re
import struct
import tracemalloc
import zlib
from contextlib import contextmanager, suppress

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

from brickwalk.errors import ImageError
from brickwalk.io.images import describe_image, open_image
from brickwalk.volume.box import Box
from tests.io.images.microscopes import write_czi, write_lif, write_n5, write_nd2
from tests.io.images.test_dicom import dataset
from tests.io.images.writers import cut_off, edit_json, voxels, whole

VOLUME = voxels((5, 20, 21))
MOVIE = VOLUME[None, :, None]
HUGE = 2_000_000_000


def with_itk(compress):
    return lambda path: sitk.WriteImage(sitk.GetImageFromArray(VOLUME), path, compress)


WRITERS = {
    "a.mrc": lambda path: mrcfile.write(path, VOLUME, voxel_size=2),
    "a.npy": lambda path: np.save(path, VOLUME),
    "a.mha": with_itk(False),
    "packed.mha": with_itk(True),
    "a.nrrd": with_itk(True),
    "a_21x20x5_uint16.raw": VOLUME.tofile,
    "a.mgz": lambda path: nibabel.MGHImage(VOLUME.T.astype("i2"), np.eye(4)).to_filename(path),
    "a.czi": lambda path: write_czi(path, MOVIE),
    "a.nd2": lambda path: write_nd2(path, MOVIE),
    "a.lif": lambda path: write_lif(path, {"a": MOVIE}),
    "a.dcm": lambda path: dataset(VOLUME).save_as(path, enforce_file_format=True),
}


def written(path):
    WRITERS[path.name](path)
    np.testing.assert_array_equal(whole(open_image(path)), VOLUME)
    return path


@contextmanager
def refused_in_little_memory(path):
    tracemalloc.start()
    try:
        with pytest.raises(ImageError, match=re.escape(path.name)) as refusal:
            yield
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert len(str(refusal.value)) < 700


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_off_file(tmp_path, name):
    path = written(tmp_path / name)
    for share in (0.9, 0.5, 0.02, 0):
        cut_off(path, share)
        with refused_in_little_memory(path):
            whole(open_image(path))


def replace_in(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def inflate_mgz(path):
    plain = bytearray(zlib.decompress(path.read_bytes(), 31))
    plain[4:16] = struct.pack(">3i", 30000, 30000, 5)
    path.write_bytes(zlib.compress(plain, wbits=31))


def inflate_dicom(path):
    file = pydicom.dcmread(path)
    file.NumberOfFrames = HUGE
    file.save_as(path)


CLAIMS = {
    "a.mrc": lambda p: replace_in(
        p, struct.pack("<3i", 21, 20, 5), struct.pack("<3i", *[HUGE] * 3)
    ),
    "a.npy": lambda p: replace_in(p, b"(5, 20, 21), }        ", b"(5, 20, 2000000000), }"),
    "a.mha": lambda p: replace_in(p, b"21 20 5", b"30000 30000 5"),
    "packed.mha": lambda p: replace_in(p, b"21 20 5", b"30000 30000 5"),
    "a.nrrd": lambda p: replace_in(p, b"21 20 5", b"30000 30000 5"),
    "a.mgz": inflate_mgz,
    "a.czi": lambda p: replace_in(p, struct.pack("<4si", b"Z", 4), struct.pack("<4si", b"Z", HUGE)),
    "a.nd2": lambda p: write_nd2(p, MOVIE, width=50_000_000),
    "a.lif": lambda p: write_lif(p, {"a": MOVIE}, width=50_000_000),
    "a.dcm": inflate_dicom,
}


@pytest.mark.parametrize("name", CLAIMS)
def test_a_header_that_claims_an_absurd_size(tmp_path, name):
    CLAIMS[name](path := written(tmp_path / name))
    with refused_in_little_memory(path):
        describe_image(path)


def test_damaged_n5(tmp_path):
    path = write_n5(tmp_path / "a.n5", VOLUME)
    cut_off(path / "0" / "0" / "0")
    with refused_in_little_memory(path):
        whole(open_image(path))
    huge = {"dimensions": [10**6] * 3, "blockSize": [10**4] * 3}
    edit_json(path / "attributes.json", lambda content: content.update(huge))
    with refused_in_little_memory(path):
        open_image(path)
    cut_off(path / "attributes.json")
    with refused_in_little_memory(path / "attributes.json"):
        open_image(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith((".raw", ".mgz"))])
def test_fuzzed_headers(tmp_path, name):
    path, random = written(tmp_path / name), np.random.default_rng(0)
    content = np.frombuffer(path.read_bytes(), np.uint8)
    header = np.flatnonzero(content[:1100])
    for _ in range(60):
        damaged = content.copy()
        places = random.choice(header, 2) + random.integers(2, size=2)
        damaged[places.clip(max=len(content) - 1)] = random.choice(list(b"\0\1\x7f\xff 09-.e\n"), 2)
        path.write_bytes(damaged.tobytes())
        with suppress(ImageError):
            image = open_image(path, channel=0, timepoint=0, cache_bytes=0)
            try:
                assert np.isfinite(image.geometry.affine).all() and min(image.geometry.spacing) > 0
                corner = Box.of(image.shape) & Box.of((2, 8, 8))
                assert image.levels[0].blocks.read(corner).shape == corner.shape
            finally:
                image.close()
