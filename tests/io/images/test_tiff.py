import numpy as np
import pytest
import tifffile

from brickwalk.errors import ImageError
from brickwalk.io.images import describe, open_image
from tests.io.images.writers import assert_reads, cut_off, voxels, whole

VOLUME = voxels()
LAYOUTS = [
    {},
    {"bigtiff": True, "byteorder": ">"},
    {"compression": "lzw", "rowsperstrip": 4, "predictor": True, "metadata": None},
    {"compression": "zlib", "tile": (16, 16)},
    {"compression": "zstd", "tile": (4, 16, 16), "volumetric": True},
    {"imagej": True},
    {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
    {"ome": True, "compression": "lzw", "metadata": {"axes": "ZYX"}},
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_layouts(path, layout):
    tifffile.imwrite(path, VOLUME, **layout)
    assert assert_reads(path, VOLUME).geometry.spacing == (1, 1, 1)


@pytest.mark.parametrize("share", [0.001, 0.3, 0.9])
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_a_cut_off_file_does_not_pass_for_a_smaller_image(path, layout, share):
    tifffile.imwrite(path, VOLUME, **layout)
    cut_off(path, share)
    with pytest.raises(ImageError, match=r"a\.tif.* cut off"):
        whole(open_image(path))


@pytest.mark.parametrize("shape", [(35, 37), (1, 35, 37), (3, 35, 37), (4, 35, 37), (9, 1, 37)])
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_few_planes_stay_planes(path, shape, compression):
    tifffile.imwrite(path, voxels(shape), compression=compression)
    assert assert_reads(path, voxels(shape)).ndim == len(shape)


def test_bits(path):
    tifffile.imwrite(path, VOLUME > 60)
    assert_reads(path, VOLUME > 60)


def test_a_stack_written_a_plane_at_a_time(path):
    for plane in VOLUME:
        tifffile.imwrite(path, plane, append=True)
    assert_reads(path, VOLUME)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_an_imagej_hyperstack(path, compression):
    movie = voxels((2, 5, 3, 20, 21))
    metadata = {"axes": "TZCYX", "spacing": 2.5, "unit": "micron", "xorigin": -10}
    tifffile.imwrite(
        path, movie, imagej=True, resolution=(4, 2), metadata=metadata, compression=compression
    )
    geometry = assert_reads(path, movie[1, :, 2], timepoint=1, channel=2).geometry
    assert (geometry.spacing, geometry.unit) == ((2.5, 0.5, 0.25), "micrometer")
    assert geometry.origin == (0, 0, 2.5)


def test_ome_series_channels_and_units(path):
    pair = voxels((2, 5, 20, 21))
    sizes = {
        "PhysicalSizeZ": 2,
        "PhysicalSizeY": 300,
        "PhysicalSizeX": 0.25,
        "PhysicalSizeYUnit": "nm",
    }
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(VOLUME, metadata={"axes": "ZYX"})
        file.write(pair, metadata={"axes": "CZYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes})
    assert list(describe(path)["images"].values()) == [
        "17 x 35 x 37 uint16",
        "2 x 5 x 20 x 21 uint16",
    ]
    assert describe(f"{path}:1")["channel_names"] == ["DAPI", "GFP"]
    image = assert_reads(f"{path}:1", pair[1], channel=1)
    assert image.geometry.spacing == pytest.approx((2, 0.3, 0.25))
    assert image.location == f"{path}:1"


def test_an_ome_pyramid(path):
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(VOLUME, subifds=1, tile=(16, 16), metadata={"axes": "ZYX"})
        file.write(VOLUME[:, ::2, ::2], subfiletype=1, tile=(16, 16))
    image = assert_reads(path, VOLUME)
    np.testing.assert_array_equal(whole(image, 1), VOLUME[:, ::2, ::2])
    assert image.levels[1].geometry.spacing == (1, 2, 2)


def write_ome_files(folder, names):
    """One plane of VOLUME in each file."""
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    for z, name in enumerate(names):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
            f'SizeX="37" SizeY="35" SizeZ="{len(names)}" SizeC="1" SizeT="1" PhysicalSizeZ="3">'
            f"{planes}</Pixels></Image></OME>"
        )
        tifffile.imwrite(folder / name, VOLUME[z], description=xml, metadata=None)


def test_ome_in_several_files(tmp_path):
    write_ome_files(tmp_path, ["z0.tif", "z1.tif", "z2.tif"])
    assert tmp_path / "z2.tif" in assert_reads(tmp_path / "z0.tif", VOLUME[:3]).paths
    assert assert_reads(tmp_path, VOLUME[:3]).geometry.spacing[0] == 3
    (tmp_path / "z1.tif").unlink()
    with pytest.raises(ImageError, match="missing"):
        whole(open_image(tmp_path / "z0.tif"))


def test_ome_cannot_name_a_file_outside_its_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    write_ome_files(tmp_path / "inner", ["z0.tif", "../z1.tif"])
    with pytest.raises(ImageError, match="outside"):
        open_image(tmp_path / "inner" / "z0.tif")


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_rgb_gives_brightness_or_one_colour(path, compression):
    colours = voxels((5, 20, 21, 3), "uint8")
    tifffile.imwrite(path, colours, photometric="rgb", compression=compression)
    np.testing.assert_allclose(whole(open_image(path)), colours @ [0.2126, 0.7152, 0.0722], 1e-5)
    assert_reads(path, colours[..., 1], channel=1)
