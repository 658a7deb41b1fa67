import json
import subprocess
import sys

import dask.array
import h5py
import numpy as np
import pytest
import zarr

from brickwalk.errors import ImageError, SettingsError
from brickwalk.io.images import can_open, describe_image, open_image
from tests.io.images.writers import assert_reads, voxels, write_ome
from tests.systems import posix_only

VOLUME = voxels()


class SlicesOnly:
    shape, dtype, ndim = VOLUME.shape, VOLUME.dtype, 3

    def __getitem__(self, index):
        assert all(isinstance(part, slice) for part in index)
        return VOLUME[index]


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.asfortranarray(VOLUME.astype(">f8")),
        lambda: VOLUME[None, None],
        lambda: VOLUME[..., None],
        lambda: dask.array.from_array(VOLUME, chunks=16),
        lambda: zarr.array(VOLUME),
        lambda: [VOLUME, VOLUME[::2, ::2, ::2]],
        SlicesOnly,
    ],
)
def test_arrays(make):
    image = assert_reads(make(), VOLUME)
    assert (image.ndim, image.location) == (3, None)


def test_arrays_that_lie_in_files_say_where(tmp_path):
    stored = zarr.create_array(tmp_path / "a", data=VOLUME, chunks=(8, 16, 16))
    np.save(tmp_path / "a.npy", VOLUME)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw"] = VOLUME
        for array, name, expected in [
            (stored, "a", VOLUME),
            (dask.array.from_zarr(stored), "a", VOLUME),
            (dask.array.from_zarr(stored)[::-1] + 1, "a", VOLUME[::-1] + 1),
            (np.asarray(np.load(tmp_path / "a.npy", mmap_mode="r"))[1:], "a.npy", VOLUME[1:]),
            (file["raw"], "a.h5", VOLUME),
        ]:
            assert set(assert_reads(array, expected).paths) == {tmp_path / name}


def test_leading_axes_are_time_and_channel():
    movie = voxels((2, 3, 5, 6, 7))
    assert_reads(movie, movie[1, 2], timepoint=1, channel=2)
    assert_reads(movie[0], movie[0, 1], channel=1)


def test_spacing_applies_to_every_level():
    image = open_image([VOLUME[0], VOLUME[0, ::2, ::2]], spacing=(3, 2))
    assert image.ndim == 2
    assert [level.geometry.spacing[1:] for level in image.levels] == [(3, 2), (6, 4)]
    assert image.levels[1].geometry.origin == (0, 1.5, 1)


@pytest.mark.parametrize("spacing", [(1, 1), (1, 0, 1), (1, np.nan, 1), "abc", 2])
def test_bad_spacing(spacing):
    with pytest.raises(SettingsError, match="3 positive numbers"):
        open_image(VOLUME, spacing=spacing)


@pytest.mark.parametrize(
    "source, cause",
    [
        (np.zeros(5), "2 to 5 axes"),
        (np.zeros((0, 4, 4)), "empty"),
        (np.zeros((4, 4), complex), "real numbers"),
        ([VOLUME[::2], VOLUME], "fine to coarse"),
        (list(VOLUME), "Stack"),
        ([], "none of them"),
        (None, "none of them"),
        ("", "No image"),
        ("nowhere.tif", "nowhere.tif does not exist"),
        (__file__, "not an image"),
    ],
    ids=lambda value: value[-12:] if isinstance(value, str) else "",
)
def test_what_is_no_image_is_refused(source, cause):
    with pytest.raises(ImageError, match=cause):
        open_image(source)


@pytest.mark.parametrize("name", ["a.tif", "a.nii.gz", "a.nrrd", "a.h5", "a.dcm", "a.png", "a.zip"])
@pytest.mark.parametrize("content", [b"", b"something else entirely" * 50], ids=["empty", "text"])
def test_a_file_that_is_not_what_its_name_says(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ImageError, match=name):
        open_image(tmp_path / name)


@posix_only
def test_odd_characters_in_a_path(tmp_path):
    store = write_ome(tmp_path / "12:30 µm #1 100%?.zarr", [VOLUME])
    assert_reads(store, VOLUME)
    assert_reads(store.as_uri(), VOLUME)
    assert can_open(store) and not can_open(tmp_path / "nowhere") and not can_open(__file__)


def test_facts_are_plain_and_advise_converting(tmp_path):
    zarr.create_array(
        tmp_path / "a", shape=(2, 900, 2048, 2048), chunks=(1, 1, 2048, 2048), dtype="u2"
    )
    facts = json.loads(json.dumps(describe_image(tmp_path / "a")))
    assert (facts["shape"], facts["channels"]) == ([900, 2048, 2048], 2)
    assert facts["levels"][0]["chunks"] == [1, 2048, 2048]
    assert "brickwalk convert" in facts["advice"]
    assert describe_image(VOLUME)["advice"] is None


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    (tmp_path / "a.h5").write_bytes(b"\x89HDF")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImageError, match=r"needs h5py.*\[all\]"):
        open_image(tmp_path / "a.h5")


def test_zarr_needs_no_extra(tmp_path):
    script = (
        "import sys; from brickwalk.io.images import open_image; open_image(sys.argv[1]);"
        "print({'dask', 'h5py', 'nibabel', 'PIL', 'pydicom', 'tifffile'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, write_ome(tmp_path / "a", [VOLUME])]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "set()\n"
