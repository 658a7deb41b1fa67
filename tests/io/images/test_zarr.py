import json
import pickle
import shutil
import subprocess
import sys
import warnings
import zipfile

import numcodecs
import numpy as np
import pytest
import zarr

from brickwalk.errors import ImageError
from brickwalk.io.images import can_open, describe_image, open_image
from brickwalk.io.images.attributes import MAX_METADATA_BYTES
from brickwalk.io.images.formats.zarr.chunk_files import chunk_files
from tests.io.images.writers import (
    assert_reads,
    cut_off,
    edit_json,
    voxels,
    whole,
    write_group,
    write_ome,
)

VOLUME = voxels()
PYRAMID = [VOLUME, VOLUME[::2, ::2, ::2]]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_py(tmp_path, version):
    from ome_zarr.format import FormatV04, FormatV05
    from ome_zarr.writer import write_image

    form = FormatV04() if version == "0.4" else FormatV05()
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=form.zarr_format)
    write_image(VOLUME, group, axes="zyx", fmt=form, scale_factors=(2, 4))
    image = assert_reads(tmp_path / "a.zarr", VOLUME)
    assert [level.blocks.shape for level in image.levels] == [
        (17, 35, 37),
        (17, 17, 18),
        (17, 8, 9),
    ]
    assert describe_image(tmp_path / "a.zarr")["format"] == f"OME-Zarr {version}"


@pytest.mark.parametrize("version, name", [("0.4", "a.zarr"), ("0.5", "a.ozx"), ("0.6", "a.zarr")])
def test_ngff_zarr(tmp_path, version, name):
    import ngff_zarr

    source = ngff_zarr.to_ngff_image(
        VOLUME,
        dims=list("zyx"),
        scale={"z": 0.6, "y": 0.5, "x": 0.5},
        translation={"z": 10, "y": 20, "x": 30},
        axes_units=dict.fromkeys("zyx", "micrometer"),
    )
    levels = ngff_zarr.to_multiscales(
        source, [2], method=ngff_zarr.Methods.DASK_BIN_SHRINK, chunks=16
    )
    ngff_zarr.to_ngff_zarr(str(tmp_path / name), levels, version=version)
    image = assert_reads(tmp_path / name, VOLUME)
    assert (image.geometry.spacing, image.geometry.origin) == ((0.6, 0.5, 0.5), (10, 20, 30))
    assert image.geometry.unit == "micrometer"
    assert image.levels[1].geometry.origin == pytest.approx((10.3, 20.25, 30.25))


def test_bioformats2raw_series(tmp_path):
    store = tmp_path / "a.zarr"
    write_group(store, {"bioformats2raw.layout": 3})
    write_group(store / "OME", {"series": ["0"]})
    planes = {"chunks": (1, 1, 1, 35, 37), "chunk_key_encoding": {"name": "v2", "separator": "/"}}
    write_ome(store / "0", [VOLUME[None, None]], "tczyx", **planes)
    assert assert_reads(store, VOLUME).levels[0].blocks.chunks == (1, 35, 37)

    write_ome(store / "1", [VOLUME[None, None] + 1], "tczyx", block={"name": "overview"}, **planes)
    with pytest.raises(ImageError, match=r"2 images(.|\n)*a.zarr:0\n.*a.zarr:1  overview"):
        open_image(store)
    for spelling in (f"{store}:1", store / "1", store / "1" / ".zattrs"):
        assert_reads(open_image(spelling).location, VOLUME + 1)
    with pytest.raises(ImageError, match="no image '2'"):
        open_image(f"{store}:2")


def test_an_early_version_without_axes_or_a_stated_separator(tmp_path):
    nested = {"name": "v2", "separator": "/"}
    store = write_ome(tmp_path / "a", [VOLUME[None, None]], "tczyx", chunk_key_encoding=nested)
    write = {"multiscales": [{"version": "0.2", "datasets": [{"path": "0"}]}]}
    edit_json(store / ".zattrs", lambda attributes: attributes.update(write))
    edit_json(store / "0" / ".zarray", lambda metadata: metadata.pop("dimension_separator"))
    assert_reads(store, VOLUME)


def test_webknossos(tmp_path):
    arrays = [level.T[None] for level in (VOLUME, VOLUME[:, ::2, ::2])]
    scales = [(1, 11, 12, 28), (1, 22, 24, 28)]
    write_ome(
        tmp_path / "a", arrays, "cxyz", scales, paths=["1", "2-2-1"], unit="nanometer", order="F"
    )
    image = assert_reads(tmp_path / "a", VOLUME)
    assert (image.geometry.spacing, image.geometry.unit) == ((28, 12, 11), "nanometer")
    np.testing.assert_array_equal(whole(image, 1), VOLUME[:, ::2, ::2])


def test_bigstitcher(tmp_path):
    sparse = np.where(np.arange(37) < 16, 0, VOLUME).astype(">u2")
    shared = [
        {"type": "scale", "scale": [4, 1, 1]},
        {"type": "translation", "translation": [1, 2, 3]},
    ]
    block = {"coordinateTransformations": shared}
    write_ome(
        tmp_path / "a",
        [sparse, sparse[:, ::2, ::2]],
        paths=["/0", "/1"],
        block=block,
        chunks=(8, 8, 8),
    )
    assert not (tmp_path / "a" / "0" / "0.0.0").exists()
    image = assert_reads(tmp_path / "a", sparse)
    assert (image.levels[1].geometry.spacing, image.geometry.origin) == ((4, 2, 2), (1, 2, 3))


def test_a_plate_lists_its_wells_and_a_well_its_fields(tmp_path):
    plate = tmp_path / "plate.zarr"
    write_group(plate, {"plate": {"wells": [{"path": "A/1"}, {"path": "B/03"}]}})
    for well, fields in (("A/1", "0"), ("B/03", "01")):
        write_group(plate / well, {"well": {"images": [{"path": field} for field in fields]}})
        for field in fields:
            write_ome(plate / well / field, [VOLUME + int(field)])
    assert list(describe_image(plate)["images"]) == [f"{plate}:A/1", f"{plate}:B/03"]
    assert list(describe_image(f"{plate}:B/03")["images"]) == [f"{plate}:B/03/0", f"{plate}:B/03/1"]
    assert_reads(f"{plate}:A/1", VOLUME)
    assert plate in assert_reads(f"{plate}:B/03/1", VOLUME + 1).paths


def test_shards(tmp_path):
    write_ome(tmp_path / "a", PYRAMID, version="0.5", chunks=(4, 8, 8), shards=(8, 16, 16))
    assert assert_reads(tmp_path / "a", VOLUME).levels[0].blocks.chunks == (4, 8, 8)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("nested", [False, True])
def test_a_zipped_folder(tmp_path, version, nested):
    store = write_ome(tmp_path / "a.zarr", PYRAMID, version=version)
    shutil.make_archive(store, "zip", *((tmp_path, "a.zarr") if nested else (store,)))
    assert assert_reads(tmp_path / "a.zarr.zip", VOLUME).name == "a"


def test_a_zip_whose_metadata_was_written_twice(tmp_path):
    with (
        warnings.catch_warnings(action="ignore"),
        zarr.storage.ZipStore(tmp_path / "a.zip", mode="w") as store,
    ):
        group = zarr.create_group(store)
        group.create_array("raw", data=VOLUME).attrs["voxel_size"] = [3, 2, 1]
    assert zipfile.ZipFile(tmp_path / "a.zip").namelist().count("raw/zarr.json") == 2
    assert assert_reads(tmp_path / "a.zip", VOLUME).geometry.spacing == (3, 2, 1)


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 3},
        {"chunk_key_encoding": {"name": "default", "separator": "."}, "fill_value": 7},
        {
            "serializer": zarr.codecs.BytesCodec(endian="big"),
            "compressors": zarr.codecs.GzipCodec(),
        },
        {"filters": [zarr.codecs.TransposeCodec(order=(2, 0, 1))]},
        {"zarr_format": 2, "compressors": None},
        {"zarr_format": 2, "compressors": numcodecs.LZ4(), "filters": [numcodecs.Delta("u2")]},
    ],
)
def test_plain_arrays(tmp_path, options):
    stored = zarr.create_array(tmp_path / "a", data=VOLUME, chunks=(8, 16, 16), **options)
    stored[:8, :16] = stored.fill_value
    assert can_open(tmp_path / "a")
    for source in (tmp_path / "a", stored):
        image = assert_reads(source, stored[:])
        np.testing.assert_array_equal(whole(pickle.loads(pickle.dumps(image))), stored[:])


def test_a_plain_local_array_is_read_without_importing_tensorstore(tmp_path):
    paths = [tmp_path / "2.zarr", tmp_path / "3.zarr"]
    for path in paths:
        zarr.create_array(path, data=VOLUME, chunks=(8, 8, 8), zarr_format=int(path.stem))
    code = "import sys, brickwalk.io.images as it; [*map(it.open_image, sys.argv[1:])]; "
    code += "assert 'tensorstore' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, *paths], check=True)


@pytest.mark.parametrize(
    ("version", "change"),
    [
        (2, {"chunks": [8, 8]}),
        (2, {"chunks": [8, 0, 8]}),
        (2, {"shape": [17, 35.5, 37]}),
        (2, {"dtype": "<U1"}),
        (2, {"order": "K"}),
        (2, {"fill_value": 0.5}),
        (2, {"fill_value": 2**40}),
        (2, {"dimension_separator": "-"}),
        (2, {"compressor": {"id": None}}),
        (3, {"fill_value": None}),
        (3, {"data_type": "u2"}),
        (3, {"storage_transformers": [{"name": "unknown"}]}),
        (3, {"chunk_key_encoding": {"name": "unknown"}}),
        (3, {"codecs": [{"name": "bytes", "configuration": {"endian": "middle"}}]}),
    ],
)
def test_doubtful_metadata_is_left_to_the_libraries(tmp_path, version, change):
    zarr.create_array(tmp_path, data=VOLUME.astype("u2"), chunks=(8, 8, 8), zarr_format=version)
    metadata = json.loads((tmp_path / {2: ".zarray", 3: "zarr.json"}[version]).read_text())
    assert chunk_files(tmp_path, metadata) and not chunk_files(tmp_path, metadata | change)


def test_chunks_of_one_value_are_not_taken_for_each_other(tmp_path):
    terraces = np.repeat(np.array([0, 5, 5, 6, 7, 8, 9, 5], "u2"), 4 * 64 * 64).reshape(32, 64, 64)
    terraces[9, 1, 1] = 1
    zarr.create_array(tmp_path / "a", data=terraces, chunks=(4, 64, 64))
    assert_reads(tmp_path / "a", terraces)


def test_a_store_that_goes_away_does_not_read_as_empty(tmp_path):
    image = open_image(write_ome(tmp_path / "a", [VOLUME]))
    (tmp_path / "a").rename(tmp_path / "b")
    with pytest.raises(ImageError, match="moved"):
        whole(image)


def test_a_plain_array_with_named_axes(tmp_path):
    zarr.create_array(tmp_path / "a", data=VOLUME.T, dimension_names=list("xyz"))
    assert_reads(tmp_path / "a", VOLUME)


def test_channels_and_time_points_are_listed_and_chosen(tmp_path):
    movie = voxels((2, 3, 5, 6, 7))
    store = write_ome(tmp_path / "a", [movie], "tczyx")
    names = {"channels": [{"label": name} for name in ("DAPI", "GFP", "RFP")]}
    edit_json(store / ".zattrs", lambda attributes: attributes.update(omero=names))
    with pytest.raises(ImageError, match=r"2 timepoints.*0 to 1"):
        open_image(store, channel=0)
    with pytest.raises(ImageError, match=r"3 channels.*1 \(GFP\)"):
        open_image(store, timepoint=0)
    with pytest.raises(ImageError, match="no channel 3"):
        open_image(store, timepoint=0, channel=3)
    assert_reads(store, movie[1, 2], timepoint=1, channel=2)


def test_a_missing_coarse_level_is_left_out_but_the_finest_is_needed(tmp_path):
    store = write_ome(tmp_path / "a", PYRAMID)
    shutil.rmtree(store / "1")
    assert len(open_image(store).levels) == 1
    shutil.rmtree(store / "0")
    with pytest.raises(ImageError, match=r"full-resolution array .* is missing"):
        open_image(store)


@pytest.mark.parametrize("path", ["../other/0", "0/../../other/0", "..\\other\\0", "C:/other"])
def test_a_path_cannot_leave_the_store(tmp_path, path):
    write_ome(tmp_path / "other", [VOLUME])
    store = write_ome(tmp_path / "a", [VOLUME])
    edit_json(store / ".zattrs", lambda a: a["multiscales"][0]["datasets"][0].update(path=path))
    with pytest.raises(ImageError, match="outside the store"):
        open_image(store)


@pytest.mark.parametrize("share", [0, 0.6])
@pytest.mark.parametrize(
    "chunk, options",
    [
        ("1.0.0", {"compressors": numcodecs.Blosc()}),
        ("1.0.0", {"compressors": None}),
        ("c/1/0/0", {"version": "0.5"}),
        ("c/1/0/0", {"version": "0.5", "shards": (8, 35, 37)}),
    ],
)
def test_a_damaged_chunk_is_named(tmp_path, chunk, options, share):
    store = write_ome(tmp_path / "a", [VOLUME], chunks=(8, 35, 37), **options)
    cut_off(store / "0" / chunk, share)
    with pytest.raises(ImageError, match=chunk) as raised:
        whole(open_image(store))
    assert len(str(raised.value)) < 600


def test_damaged_metadata_is_named(tmp_path):
    store = write_ome(tmp_path / "a", [VOLUME])
    cut_off(store / ".zattrs")
    with pytest.raises(ImageError, match=r"\.zattrs is not valid JSON"):
        open_image(store)


def test_limits_on_chunks_and_metadata(tmp_path):
    zarr.create_array(tmp_path / "a", shape=(2048,) * 3, chunks=(2048,) * 3, dtype="u1")
    with pytest.raises(ImageError, match=r"chunks of 8\.0 GiB"):
        open_image(tmp_path / "a")
    with (tmp_path / "a" / "zarr.json").open("r+b") as file:
        file.truncate(MAX_METADATA_BYTES + 1)
    with pytest.raises(ImageError, match="limit of 64 MiB"):
        open_image(tmp_path / "a")


def test_zstd_chunks_that_state_no_size(tmp_path):
    """A compressor that streams writes them."""
    volume = voxels((8, 40, 40))
    zarr.create_array(tmp_path / "a.zarr", data=volume, chunks=volume.shape)
    raw = volume.tobytes()
    # By RFC 8878: the magic number, no size, a window of 128 kB, and one last block, stored raw.
    frame = bytes.fromhex("28b52ffd 00 38") + (len(raw) << 3 | 1).to_bytes(3, "little") + raw
    (tmp_path / "a.zarr/c/0/0/0").write_bytes(frame)
    assert_reads(tmp_path / "a.zarr", volume)
