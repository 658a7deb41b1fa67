"""CZI, ND2, LIF and N5."""

import numpy as np
import pytest
from pylibCZIrw import czi

from brickwalk.errors import ImageError
from brickwalk.io.images import describe_image, open_image
from tests.io.images.microscopes import write_czi, write_lif, write_n5, write_nd2
from tests.io.images.writers import assert_reads, voxels, whole

MOVIE = voxels((2, 5, 2, 20, 41)) * 300
VOLUME = voxels((18, 20, 21))


def assert_sized(image, spacing, unit="micrometer"):
    assert image.geometry.spacing == pytest.approx(spacing)
    assert (image.geometry.unit, image.doubts) == (unit, ())


@pytest.mark.parametrize(
    "compression",
    [None, "zstd0:ExplicitLevel=1", "zstd1:ExplicitLevel=1;PreProcess=HiLoByteUnpack"],
)
def test_czi_scenes_tiles_and_channels(tmp_path, compression):
    path = write_czi(tmp_path / "a.czi", MOVIE, compression, split=17)
    assert list(describe_image(path)["images"]) == [f"{path}:0", f"{path}:1"]
    assert_sized(assert_reads(f"{path}:1", MOVIE[1, :, 1], channel=1), (2, 0.5, 0.25))
    assert describe_image(f"{path}:0")["channel_names"] == ["dye 0", "dye 1"]


@pytest.mark.parametrize("compression", [None, "zstd0:ExplicitLevel=1"])
def test_czi_stores_blue_first(tmp_path, compression):
    picture = voxels((20, 21, 3), "uint8")
    with czi.create_czi(str(tmp_path / "a.czi"), compression_options=compression) as file:
        file.write(picture)
    assert assert_reads(tmp_path / "a.czi", picture[..., 2], channel=0).ndim == 2


@pytest.mark.parametrize("compress", [False, True])
def test_nd2_positions_and_channels(tmp_path, compress):
    path = write_nd2(tmp_path / "a.nd2", MOVIE, compress=compress)
    first, second = describe_image(path)["images"]
    assert_sized(assert_reads(second, MOVIE[1, :, 1], channel=1), (2, 0.25, 0.25))
    assert describe_image(first)["channel_names"] == ["dye 0", "dye 1"]


def test_an_nd2_that_was_stopped_early_says_so(tmp_path):
    path = write_nd2(tmp_path / "a.nd2", MOVIE[:1, :, :1], taken=3)
    image = open_image(path)
    np.testing.assert_array_equal(whole(image)[:3], MOVIE[0, :3, 0])
    assert "3 of the 5 frames" in image.caution


def test_lif_series_tiles_and_channels(tmp_path):
    path = write_lif(tmp_path / "a.lif", {"one": MOVIE[:1, :, :1], "tiled": MOVIE})
    one, tiled = describe_image(path)["images"]
    assert_sized(assert_reads(one, MOVIE[0, :, 0]), (2, 0.5, 0.25))
    _, second = describe_image(tiled)["images"]
    assert assert_reads(second, MOVIE[1, :, 1], channel=1).location == f"{path}:tiled,position=1"
    assert describe_image(second)["channel_names"] == ["Green", "Red"]


def test_n5_of_big_data_viewer(tmp_path):
    top = write_n5(tmp_path / "a.n5", n5="2.0.0")
    for setup in (0, 1):
        write_n5(top / f"setup{setup}", downsamplingFactors=[[1, 1, 1], [3, 2, 1]])
        for time in (0, 1):
            folder = top / f"setup{setup}" / f"timepoint{time}"
            write_n5(folder / "s0", VOLUME + setup + 2 * time)
            write_n5(folder / "s1", VOLUME[:, ::2, ::3])
    (tmp_path / "a.xml").write_text(
        "<SpimData><ViewSetup><id>1</id><voxelSize><unit>um</unit><size>0.25 0.5 2</size>"
        "</voxelSize></ViewSetup></SpimData>"
    )
    assert list(describe_image(top)["images"]) == [f"{top}:setup0", f"{top}:setup1"]
    image = assert_reads(f"{top}:setup1", VOLUME + 3, timepoint=1)
    assert_sized(image, (2, 0.5, 0.25))
    assert image.levels[1].geometry.spacing == (2, 1, 0.75)


@pytest.mark.parametrize(
    "attributes, unit, origin",
    [
        ({"resolution": [4, 8, 40], "offset": [1, 2, 3]}, None, (3, 2, 1)),
        ({"pixelResolution": {"dimensions": [4, 8, 40], "unit": "nm"}}, "nanometer", (0, 0, 0)),
        (
            {"transform": {"scale": [40, 8, 4], "translate": [3, 2, 1], "units": ["nm"] * 3}},
            "nanometer",
            (3, 2, 1),
        ),
    ],
    ids=["Paintera", "n5-viewer", "OpenOrganelle"],
)
def test_n5_pyramids(tmp_path, attributes, unit, origin):
    group = write_n5(tmp_path / "a.n5" / "volumes" / "raw", multiScale=True, **attributes)
    write_n5(group / "s0", VOLUME)
    write_n5(group / "s1", VOLUME[:, ::2, ::2], downsamplingFactors=[2, 2, 1])
    for source in (tmp_path / "a.n5", group):
        image = assert_reads(source, VOLUME)
        assert_sized(image, (40, 8, 4), unit)
        assert (image.geometry.origin, image.levels[1].geometry.spacing) == (origin, (40, 16, 8))
    np.testing.assert_array_equal(whole(image, 1), VOLUME[:, ::2, ::2])


def test_n5_with_named_axes_and_label_multisets(tmp_path):
    pair = voxels((5, 2, 20, 21))
    write_n5(tmp_path / "a", pair, axes=["x", "y", "c", "z"], resolution=[1, 2, 1, 3])
    assert assert_reads(tmp_path / "a", pair[:, 1], channel=1).geometry.spacing == (3, 2, 1)
    with pytest.raises(ImageError, match="multisets"):
        open_image(write_n5(tmp_path / "b", VOLUME, isLabelMultiset=True))
