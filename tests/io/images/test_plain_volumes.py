"""MRC, raw voxels, .npy, MetaImage, MGZ and MINC."""

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from brickwalk.errors import ImageError
from brickwalk.io.images import can_open, describe_image, open_image
from tests.io.images.test_medical import VOLUME, write_oblique
from tests.io.images.writers import assert_reads, itk_geometry, voxels


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "<u2", "<f2", ">f4"])
@pytest.mark.parametrize("name", ["a.rec", "a.mrc.gz"])
def test_mrc(tmp_path, name, dtype):
    volume = (VOLUME - 60 * (dtype != "<u2")).astype(dtype)
    with mrcfile.new(tmp_path / name, volume, "gzip" if name.endswith("gz") else None) as file:
        file.set_extended_header(np.zeros(100, "V1"))
        file.voxel_size, file.header.origin = (2, 3, 4), (10, 20, 30)
    geometry = assert_reads(tmp_path / name, volume).geometry
    assert (geometry.spacing, geometry.origin, geometry.unit) == (
        (4, 3, 2),
        (30, 20, 10),
        "angstrom",
    )


def test_mrc_with_other_axes_and_numbered_starts(tmp_path):
    with mrcfile.new(tmp_path / "a.map", VOLUME) as file:
        header = file.header
        header.mapc, header.mapr, header.maps = 3, 1, 2
        header.mx, header.my, header.mz, header.cella = 35, 17, 37, (70, 51, 148)
        header.nxstart, header.nystart, header.nzstart = 1, 2, 3
    geometry = assert_reads(tmp_path / "a.map", VOLUME.transpose(2, 0, 1)).geometry
    assert (geometry.spacing, geometry.origin) == ((4, 3, 2), (4, 9, 4))


@pytest.mark.parametrize("flags, dtype", [(0, "uint8"), (1, "int8")])
def test_imod_says_whether_bytes_are_signed(tmp_path, flags, dtype):
    volume = (2 * VOLUME).astype(dtype)
    mrcfile.write(tmp_path / "a.rec", volume.view("i1"))
    content = bytearray((tmp_path / "a.rec").read_bytes())
    content[152:160] = b"IMOD" + flags.to_bytes(4, "little")
    (tmp_path / "a.rec").write_bytes(content)
    assert "no voxel size" in assert_reads(tmp_path / "a.rec", volume).size_caution


def test_a_stack_of_mrc_volumes(tmp_path):
    movie = voxels((3, 5, 6, 7))
    mrcfile.write(tmp_path / "a.mrc", movie)
    assert_reads(tmp_path / "a.mrc", movie[2], timepoint=2)


def test_raw_voxels_need_a_shape_that_fits(tmp_path):
    (path := tmp_path / "scan.bin").write_bytes(bytes(9) + VOLUME.astype(">i2").tobytes())
    stated = f"{path}:shape=17x35x37,dtype=int16,offset=9,endian=big"
    assert can_open(stated) and assert_reads(stated, VOLUME).location == stated
    with pytest.raises(ImageError, match="44,039 bytes, but 17 x 35 x 37 uint8 needs 22,015"):
        open_image(f"{path}:shape=17x35x37,dtype=uint8")
    for wrong in (
        "",
        ":shape=17x35x37",
        ":shape=17x35x37,dtype=object",
        ":shape=1x1,dtype=int8,a=1",
    ):
        path = path.rename(tmp_path / "scan.raw")
        with pytest.raises(ImageError, match=r"scan\.raw:shape=300x512x512,dtype=uint16"):
            open_image(f"{path}{wrong}")


def test_a_raw_files_name_may_state_its_shape(tmp_path):
    VOLUME.astype("<i2").tofile(path := tmp_path / "skull_37x35x17_int16.raw")
    assert "width, height and depth" in assert_reads(path, VOLUME).caution


@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, order):
    pair = voxels((2, 12, 25, 21), ">f4")
    np.save(tmp_path / "a.npy", np.asarray(pair, order=order))
    assert_reads(tmp_path / "a.npy", pair[1], channel=1)


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.full((3, 3), print))
    with pytest.raises(ImageError, match="object"):
        open_image(tmp_path / "a.npy")


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", ["a.mha", "a.mhd"])
def test_metaimage_agrees_with_itk(tmp_path, name, compress):
    written = write_oblique(tmp_path / name, compress)
    image = assert_reads(tmp_path / name, VOLUME)
    np.testing.assert_allclose(image.geometry.affine, itk_geometry(written), atol=1e-9)
    assert set(image.paths) == set(tmp_path.iterdir())


def test_metaimage_with_channels(tmp_path):
    pair = voxels((5, 6, 7, 2))
    sitk.WriteImage(sitk.GetImageFromArray(pair, isVector=True), tmp_path / "a.mha")
    assert_reads(tmp_path / "a.mha", pair[..., 1], channel=1)


@pytest.mark.parametrize("files", ["LIST\r\ns1.raw\r\ns2.raw\r\ns3.raw\r\n", "s%d.raw 1 3 1"])
def test_a_metaimage_typed_by_hand_for_slices(tmp_path, files):
    for number, plane in enumerate(VOLUME[:3], 1):
        (tmp_path / f"s{number}.raw").write_bytes(b"head" + plane.astype(">i2").tobytes())
    header = (
        "\ufeffNDims = 3\r\nDimSize=37 35 3\r\n\r\nElementType = MET_SHORT\r\nHeaderSize = -1\r\n"
        f"ElementSize = 1 2 3\r\nElementByteOrderMSB = True\r\nElementDataFile = {files}"
    )
    (tmp_path / "a.mhd").write_bytes(header.encode())
    assert assert_reads(tmp_path / "a.mhd", VOLUME[:3]).geometry.spacing == (3, 2, 1)
    for right, wrong, cause in [("s", "../s", "outside"), ("1 2 3", "1,5 2 3", "ElementSize")]:
        changed = header.replace(f"{right}1.raw", f"{wrong}1.raw").replace(
            f" {right}%", f" {wrong}%"
        )
        (tmp_path / "a.mhd").write_bytes(changed.replace(f"= {right}\r", f"= {wrong}\r").encode())
        with pytest.raises(ImageError, match=cause):
            open_image(tmp_path / "a.mhd")


@pytest.mark.parametrize("name", ["a.mgz", "a.mgh"])
def test_mgz_lies_where_its_nifti_does(tmp_path, name):
    written = write_oblique(tmp_path / "a.nii")
    nibabel.MGHImage(VOLUME.T, nibabel.load(tmp_path / "a.nii").affine).to_filename(tmp_path / name)
    geometry = assert_reads(tmp_path / name, VOLUME).geometry
    np.testing.assert_allclose(geometry.affine, itk_geometry(written), atol=1e-4)


@pytest.mark.parametrize("name", ["a.mnc", "a.h5"])
def test_minc2_is_scaled_slice_by_slice_and_placed(tmp_path, name):
    lows, highs = np.arange(17.0), 200 + np.arange(17.0) ** 2
    with h5py.File(tmp_path / name, "w") as file:
        for axis, size, step, start in zip("zyx", VOLUME.shape, (3, -2, 1), (5, 6, 7), strict=True):
            dimension = file.create_dataset(f"minc-2.0/dimensions/{axis}space", data=0)
            dimension.attrs.update(step=float(step), start=float(start), length=size)
            dimension.attrs["spacing"] = np.bytes_("regular__")
        group = file.create_group("minc-2.0/image/0")
        for key, data in [("image", VOLUME), ("image-min", lows), ("image-max", highs)]:
            order = "zspace,yspace,xspace" if data.ndim == 3 else "zspace"
            group.create_dataset(key, data=data).attrs["dimorder"] = np.bytes_(order)
        group["image"].attrs["valid_range"] = [0.0, 128.0]
    real = VOLUME / 128 * (highs - lows)[:, None, None] + lows[:, None, None]
    geometry = assert_reads(tmp_path / name, real.astype(np.float32)).geometry
    assert (geometry.affine @ [1, 1, 1, 1]).tolist() == [8, -4, -8, 1]
    assert describe_image(tmp_path / name)["format"] == "MINC"
