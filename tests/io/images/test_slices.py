import numpy as np
import pytest
import tifffile
from PIL import Image

from brickwalk.errors import ImageError
from brickwalk.io.images import can_open, describe_image, open_image
from brickwalk.io.images.dataset import natural_order
from tests.io.images.writers import assert_reads, ball, cut_off, voxels, whole

VOLUME = voxels((12, 20, 21))


def write_slices(folder, pattern, volume=VOLUME):
    for z, plane in enumerate(volume):
        Image.fromarray(plane).save(folder / pattern.format(z))


@pytest.mark.parametrize("pattern", ["slice{}.tif", "{}.png", "scan2_t{:04}.TIFF"])
def test_slices_come_in_natural_order(tmp_path, pattern):
    write_slices(tmp_path, pattern)
    (tmp_path / "notes.txt").write_text("not a slice")
    (tmp_path / ("._" + pattern.format(0))).write_text("left by macOS")
    assert can_open(tmp_path)
    assert assert_reads(tmp_path, VOLUME).caution is None


def test_names_without_numbers(tmp_path):
    for name, plane in zip("abc", VOLUME, strict=False):
        tifffile.imwrite(tmp_path / f"{name}.tif", plane)
    assert_reads(tmp_path, VOLUME[:3])


def test_a_preview_and_a_gap_are_pointed_out(tmp_path):
    write_slices(tmp_path, "rec{:03}.tif")
    write_slices(tmp_path, "rec_preview.bmp", voxels((1, 5, 5), "uint8"))
    (tmp_path / "rec004.tif").unlink()
    assert_reads(tmp_path, np.delete(VOLUME, 4, 0))
    assert (
        "left out: 1" in (advice := describe_image(tmp_path)["advice"]) and "rec004.tif" in advice
    )


def test_two_series_are_listed(tmp_path):
    write_slices(tmp_path, "image{}.tif")
    write_slices(tmp_path, "mask{}.tif", VOLUME // 60)
    with pytest.raises(ImageError, match=r":image#\.tif  12 files"):
        open_image(tmp_path)
    assert_reads(open_image(f"{tmp_path}:mask#.tif").location, VOLUME // 60)


def test_channels_in_the_names(tmp_path):
    write_slices(tmp_path, "a_z{}_ch00.tif")
    write_slices(tmp_path, "a_z{}_ch01.tif", VOLUME + 1)
    assert assert_reads(tmp_path, VOLUME + 1, channel=1).channels == 2


def test_colour_pictures(tmp_path):
    colours = voxels((3, 20, 21, 4), "uint8")
    write_slices(tmp_path, "{}.png", colours)
    assert_reads(tmp_path, colours[..., 2], channel=2)
    assert assert_reads(tmp_path / "1.png", colours[1, ..., 0], channel=0).ndim == 2


def test_a_slice_that_does_not_fit_or_is_damaged_is_named(tmp_path):
    write_slices(tmp_path, "{}.png")
    cut_off(tmp_path / "7.png")
    with pytest.raises(ImageError, match=r"7\.png"):
        whole(open_image(tmp_path))
    write_slices(tmp_path, "3.png", VOLUME[:1, :10])
    with pytest.raises(ImageError, match=r"3\.png is 10 x 21"):
        whole(open_image(tmp_path))


def test_a_folder_of_volumes_is_no_stack(tmp_path):
    for name in ("a1.tif", "a2.tif"):
        tifffile.imwrite(tmp_path / name, VOLUME)
    with pytest.raises(ImageError, match=r"volumes such as a1\.tif"):
        open_image(tmp_path)


@pytest.mark.parametrize("pattern", ["z{:02}_c{}.tif", "cell1_Z{:03}_ch{}.png"])
def test_a_missing_file_of_one_channel_is_named_and_shifts_nothing(tmp_path, pattern):
    for channel in (0, 1):
        write_slices(tmp_path, pattern.replace("{}", str(channel)), ball() + channel)
    (tmp_path / pattern.format(7, 1)).unlink()
    expected = ball() + 1
    expected[7] = 0
    assert_reads(tmp_path, ball(), channel=0)
    image = assert_reads(tmp_path, expected, channel=1)
    assert image.channels == 2 and pattern.format(7, 1) in image.caution


@pytest.mark.parametrize(
    "pattern", ["embryo{1}_z{0:02}.tif", "z{0:02}_pos{1}.tif", "s{1}_{0:04}.png", "r{1}_{0}_c1.tif"]
)
def test_two_stacks_are_a_choice(tmp_path, pattern):
    for number in (1, 2):
        write_slices(tmp_path, pattern.replace("{1}", str(number)), VOLUME[number:])
    first, second = describe_image(tmp_path)["images"]
    assert assert_reads(first, VOLUME[1:]).caution is None
    assert assert_reads(second, VOLUME[2:]).location == second
    assert_reads(f"{tmp_path}:as-stored", stored(tmp_path))


def stored(folder):
    return np.array([Image.open(path) for path in sorted(folder.iterdir(), key=natural_order)])


@pytest.mark.parametrize(
    "name",
    [lambda z: f"img{z}_{971 * z % 1000}ms.tif", lambda z: f"z{z / 2:.1f}.tif"],
    ids=["time stamps", "decimals"],
)
def test_further_numbers_need_not_mean_further_stacks(tmp_path, name):
    for z, plane in enumerate(VOLUME):
        tifffile.imwrite(tmp_path / name(z), plane)
    assert assert_reads(tmp_path, VOLUME).caution is None


def test_a_file_for_each_channel_is_no_stack(tmp_path):
    write_slices(tmp_path, "cell_ch{}.tif", VOLUME[:3])
    assert assert_reads(tmp_path, VOLUME[2], channel=2).channels == 3


@pytest.mark.parametrize("suffix", ["png", "bmp"])
def test_palettes_give_their_greys_or_colours(tmp_path, suffix):
    greys, random = VOLUME.astype(np.uint8), np.random.default_rng(0)
    for z, plane in enumerate(greys):
        order = random.permutation(256).astype(np.uint8)
        picture = Image.fromarray(np.argsort(order).astype(np.uint8)[plane])
        picture.putpalette(np.repeat(order, 3).tobytes())
        picture.save(tmp_path / f"{z}.{suffix}")
    assert_reads(tmp_path, greys)
    colours = voxels((256, 3), "uint8")
    picture.putpalette(colours.tobytes())
    picture.save(tmp_path / f"colours.{suffix}")
    assert_reads(tmp_path / f"colours.{suffix}", colours[np.asarray(picture), 1], channel=1)


def test_positions_that_pass_for_slices_are_doubted(tmp_path):
    write_slices(tmp_path, "img_Pos{}.tif", VOLUME[:5])
    assert "stage positions" in open_image(tmp_path).caution
