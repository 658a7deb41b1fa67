import errno
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import nibabel
import numpy as np
import pytest
import tifffile
import zarr

from brickwalk.errors import ExportError, ImageError
from brickwalk.io.convert import convert
from brickwalk.io.images import describe_image, open_image
from brickwalk.io.zarr_array import ZarrArray
from tests.io.images.writers import block_means, cut_off, voxels, whole, write_ome

VOLUME = voxels((130, 140, 150), "uint8")
SMALL = 4_000_000  # bytes: several tasks even for this volume


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME)
    return tmp_path / "a.tif"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


def assert_pyramid_of(out, volume, index=()):
    """Read with zarr-python. Each level is the rounded mean of the one before."""
    group = zarr.open_group(out, mode="r")
    levels = [group[str(n)][index or ...] for n in range(len(list(group.array_keys())))]
    np.testing.assert_array_equal(levels[0], volume)
    for finer, coarser in pairwise(levels):
        ratio = np.round(np.divide(finer.shape, coarser.shape)).astype(int)
        np.testing.assert_array_equal(coarser, np.rint(block_means(finer, ratio)))
    assert levels[-1].size <= 48**3


def assert_valid(out):
    import yaozarrs
    from ome_zarr_models.v04 import Image

    yaozarrs.validate_zarr_store(str(out))
    Image.from_zarr(zarr.open_group(out, mode="r"))


def interrupt_after(tasks):
    def listen(progress):
        seen.append(progress)
        if len(seen) > tasks:
            raise KeyboardInterrupt

    seen = []
    return listen


@pytest.mark.parametrize("memory", [SMALL, 10**9])
@pytest.mark.parametrize("chunks", [(1, 140, 150), (50, 50, 50), (130, 140, 150)])
def test_any_chunks_and_any_budget_give_one_result(tmp_path, out, chunks, memory):
    volume = VOLUME.copy()
    volume[64:128, :128] = 9
    volume[:70] = volume[129] = 0
    zarr.create_array(tmp_path / "a", data=volume, chunks=chunks)
    with ThreadPoolExecutor(2) as threads:
        convert(tmp_path / "a", out, memory=memory, run=threads.map)
    assert_pyramid_of(out, volume)
    assert {path.name for path in tmp_path.iterdir()} == {"a", "out.zarr"}


def test_geometry_is_kept_and_the_store_is_valid(tmp_path, out):
    affine = np.array([[0, -0.5, 0, 10], [0.6, 0, 0, 20], [0, 0, -3, 30], [0, 0, 0, 1]])
    nibabel.Nifti1Image(VOLUME.T, affine).to_filename(tmp_path / "a.nii.gz")
    convert(
        tmp_path / "a.nii.gz", out, run=lambda f, tasks: map(pickle.loads(pickle.dumps(f)), tasks)
    )
    assert_pyramid_of(out, VOLUME)
    assert_valid(out)
    before, after = open_image(tmp_path / "a.nii.gz"), open_image(out)
    assert after.geometry == before.geometry
    assert after.levels[1].blocks.shape == (130, 70, 75)
    np.testing.assert_allclose(
        after.levels[1].geometry.affine[:, 3], before.geometry.affine @ [0, 0.5, 0.5, 1]
    )
    fine, coarse, *_ = (level.geometry for level in open_image(out, spacing=(1, 2, 7)).levels)
    np.testing.assert_allclose(coarse.affine[:, 3], fine.affine @ [0, 0.5, 0.5, 1])


def test_all_channels_and_time_points_are_kept_unless_one_is_chosen(tmp_path, out):
    movie = voxels((2, 2, 50, 60, 70))
    metadata = {"axes": "TCZYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", movie, metadata=metadata)
    convert(tmp_path / "a.ome.tif", out)
    assert_valid(out)
    assert_pyramid_of(out, movie[1, 0], (1, 0))
    assert describe_image(out)["channel_names"] == ["DAPI", "GFP"]
    convert(tmp_path / "a.ome.tif", out, timepoint=0, overwrite=True)
    assert_pyramid_of(out, movie[0, 1], (1,))


def test_a_2d_mask(out):
    mask = voxels((600, 700)) > 60
    convert(mask, out, spacing=(2, 2))
    assert_valid(out)
    image = open_image(out)
    assert (image.ndim, image.geometry.spacing[1:], len(image.levels)) == (2, (2, 2), 2)
    np.testing.assert_array_equal(whole(image)[0], mask)


def test_wide_planes_stay_within_the_budget(out):
    class Planes:
        shape, chunks, dtype = (64, 1024, 1024), (1, 1024, 1024), np.dtype("u1")

        def __getitem__(self, index):
            return np.broadcast_to(np.arange(1024).astype("u1"), self.shape)[index].copy()

    tracemalloc.start()
    convert(Planes(), out, memory=20_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000_000
    assert whole(open_image(out))[63, 1000, 300] == 300 % 256


def test_an_interrupted_conversion_leaves_no_output_and_goes_on(source, out):
    with pytest.raises(KeyboardInterrupt):
        convert(source, out, memory=SMALL, on_progress=interrupt_after(2))
    assert not out.exists()
    seen = []
    convert(source, out, memory=SMALL, on_progress=seen.append)
    assert 0 < seen[0].done < seen[-1].done == seen[-1].total
    assert_pyramid_of(out, VOLUME)
    assert set(out.parent.iterdir()) == {source, out}


def test_a_chunk_that_a_run_with_another_budget_cut_off_is_written_again(source, out, monkeypatch):
    def fail_halfway(array, index, encoded):
        store(array, index, encoded[: len(encoded) // 2])
        raise OSError(errno.ENOSPC, "")

    store = ZarrArray.store
    with pytest.raises(KeyboardInterrupt):
        convert(source, out, memory=SMALL, on_progress=interrupt_after(2))
    with monkeypatch.context() as patch, pytest.raises(ExportError, match="disk is full"):
        patch.setattr(ZarrArray, "store", fail_halfway)
        convert(source, out)
    convert(source, out, memory=SMALL)
    assert_pyramid_of(out, VOLUME)


def test_work_on_another_image_is_not_taken_up(source, out):
    with pytest.raises(KeyboardInterrupt):
        convert(source, out, memory=SMALL, on_progress=interrupt_after(2))
    changed = VOLUME.copy()
    changed[:10] = 0  # which no fingerprint would notice
    tifffile.imwrite(source, changed)
    convert(source, out, memory=SMALL)
    assert_pyramid_of(out, changed)


def test_a_full_disk_is_named_and_an_earlier_output_stays(source, out, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "")

    convert(VOLUME[:9], out)
    monkeypatch.setattr(ZarrArray, "store", fail)
    with pytest.raises(ExportError, match="disk is full"):
        convert(source, out, overwrite=True)
    np.testing.assert_array_equal(whole(open_image(out)), VOLUME[:9])


def test_a_damaged_source_leaves_nothing(tmp_path, out):
    store = write_ome(tmp_path / "a", [VOLUME], chunks=(64, 64, 64))
    cut_off(store / "0" / "1.0.0")
    with pytest.raises(ImageError, match=r"1\.0\.0"):
        convert(store, out, memory=SMALL)
    assert list(tmp_path.iterdir()) == [store]


def test_only_an_earlier_conversion_is_replaced_and_never_the_source(tmp_path, out):
    convert(VOLUME[:9], out)
    (tmp_path / "link.zarr").symlink_to(out)
    (tmp_path / "x.zarr.partial").mkdir()
    (tmp_path / "x.zarr.partial" / "thesis.tex").touch()
    foreign = write_ome(tmp_path / "foreign.zarr", [VOLUME[:2]])
    before = sorted(tmp_path.rglob("*"))
    for source, target, cause in [
        (out, out, "is the source"),
        (out, tmp_path / "link.zarr", "is the source"),
        (out, out / "0" / "inner.zarr", "inside the source"),
        (out / "0", out, "holds the source"),
        (out, foreign, "not an earlier conversion"),
        (out, tmp_path / "x.zarr", "in the way"),
        (out, tmp_path / "x.tif", "must end in .zarr"),
    ]:
        with pytest.raises(ExportError, match=cause):
            convert(source, target, overwrite=True)
    with pytest.raises(ExportError, match="already exists"):
        convert(foreign, out)
    assert sorted(tmp_path.rglob("*")) == before


def test_two_conversions_cannot_share_an_output(source, out):
    def compete(_):
        with pytest.raises(ExportError, match="Another conversion"):
            convert(source, out)

    convert(source, out, on_progress=compete)
    assert_pyramid_of(out, VOLUME)
