import numpy as np
import pytest
import tifffile

from brickwalk.errors import ImageError
from brickwalk.io.images import describe_image, open_image, with_axes
from tests.io.images.microscopes import write_micro_manager
from tests.io.images.writers import assert_reads, ball, cut_off, voxels, whole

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
    assert list(describe_image(path)["images"].values()) == [
        "17 x 35 x 37 uint16",
        "2 x 5 x 20 x 21 uint16",
    ]
    assert describe_image(f"{path}:1")["channel_names"] == ["DAPI", "GFP"]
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


def test_micro_manager_counts_pixels_per_centimetre(path):
    geometry = assert_reads(write_micro_manager(path, ball()[None]), ball()).geometry
    assert (geometry.spacing, geometry.unit) == (pytest.approx((2, 0.325, 0.325)), "micrometer")


@pytest.mark.parametrize("per, length", [("centimeter", 10000), ("inch", 25400), ("none", 1)])
@pytest.mark.parametrize("imagej", [False, True])
def test_the_resolutions_own_unit_counts(path, per, length, imagej):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 2}
    calibration = {"resolution": ((1000 * length, 325),) * 2, "resolutionunit": per}
    tifffile.imwrite(path, VOLUME, imagej=imagej, metadata=metadata, **calibration)
    assert open_image(path).geometry.spacing == pytest.approx((2, 0.325, 0.325))


@pytest.mark.parametrize("shape", [(2, 16, 24, 32), (5, 1, 24, 32)])
def test_stage_positions_are_separate_images(path, shape):
    movie = voxels(shape)
    choices = describe_image(write_micro_manager(path, movie))["images"]
    assert len(choices) == len(movie)
    for location, volume in zip(choices, movie, strict=True):
        assert assert_reads(location, volume).channels == 1
    with pytest.raises(ImageError, match="no position 7"):
        open_image(f"{path}:position=7")


@pytest.mark.parametrize(
    "size, unit",
    [(1e-5, "dm"), (1e4, "Å"), (1e4, "\u212b"), (1e-7, "dam"), (1 / 25.4, "thou"), (1e9, "fm")],
)
def test_any_of_omes_lengths(path, size, unit):
    sizes = {"PhysicalSizeZ": size, "PhysicalSizeZUnit": unit}
    sizes |= {"PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    tifffile.imwrite(path, VOLUME, ome=True, metadata={"axes": "ZYX", **sizes})
    assert open_image(path).geometry.spacing == pytest.approx((1, 0.5, 0.5))


@pytest.mark.parametrize(
    "spelling, unit",
    [
        *[(each, "micrometer") for each in (r"\u03BCm", r"\u00B5m", r"\xb5m", "Microns")],
        (r"\u00C5", "angstrom"),
        ("pixel", None),
    ],
)
def test_imagejs_spellings_of_units(path, spelling, unit):
    tifffile.imwrite(path, VOLUME, imagej=True, metadata={"axes": "ZYX", "unit": spelling})
    assert open_image(path).geometry.unit == unit


def test_frames_can_be_taken_as_slices(path):
    metadata = {"axes": "TYX", "unit": "um", "spacing": 3}
    tifffile.imwrite(path, ball(), imagej=True, resolution=(2, 2), metadata=metadata)
    with pytest.raises(ImageError, match=r"16 timepoints.*a\.tif:axes=zyx"):
        open_image(path)
    facts = describe_image(path)
    assert facts["axes"] == "tyx" and "16 time points and no slices" in facts["warnings"][0]
    assert list(facts["alternatives"]) == [with_axes(path, "ZYX")]
    image = assert_reads(with_axes(path, "zyx"), ball())
    assert (image.geometry.spacing, image.doubts) == ((3, 0.5, 0.5), ())
    assert image.stamp != open_image(path, timepoint=0).stamp


def test_an_axis_keeps_its_size_under_another_name(path):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 3}
    tifffile.imwrite(path, VOLUME, imagej=True, resolution=(4, 2), metadata=metadata)
    image = assert_reads(f"{path}:axes=xzy", VOLUME.transpose(1, 2, 0))
    assert image.geometry.spacing == (0.5, 0.25, 3)
    for wrong in ("yx", "zzx", "tcx", "qyx", "tczyx"):
        with pytest.raises(ImageError, match=r"whose axes are zyx \(17 x 35 x 37"):
            open_image(f"{path}:axes={wrong}")


@pytest.mark.parametrize(
    "metadata, pixel, doubt",
    [
        ({}, 1, "states no voxel size, so 1 is used"),
        ({"unit": "um"}, 0.5, "no voxel size along z, so 1 µm is used"),
        ({"unit": "um", "spacing": 2}, 3e-5, "2 x 3e-05 x 3e-05 µm is unlikely"),
        ({"unit": "m", "spacing": 2}, 2, "2 x 2 x 2 m is unlikely"),
    ],
)
def test_a_missing_or_absurd_size_is_doubted_until_one_is_given(path, metadata, pixel, doubt):
    metadata = {"axes": "ZYX", **metadata}
    tifffile.imwrite(path, VOLUME, imagej=True, resolution=(1 / pixel,) * 2, metadata=metadata)
    (warning,) = describe_image(path)["warnings"]
    assert doubt in warning and "--spacing" in warning
    assert open_image(path, spacing=(1, 1, 1)).doubts == ()


def test_a_shuffled_palette_is_applied_but_not_one_that_only_tints(path):
    indices, order = VOLUME.astype(np.uint8), np.random.default_rng(0).permutation(256)
    tifffile.imwrite(path, indices, colormap=np.tile(257 * order, (3, 1)).astype(np.uint16))
    assert_reads(path, order[indices])
    green = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(path, indices, colormap=green)
    assert_reads(path, indices)
