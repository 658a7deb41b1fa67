"""NIfTI and NRRD. SimpleITK gives the independent answer for geometry."""

import gzip
from concurrent.futures import ThreadPoolExecutor

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from brickwalk.errors import ImageError
from brickwalk.io.images import open_image, raw
from brickwalk.volume.box import Box
from tests.io.images.writers import assert_reads, cut_off, itk_geometry, voxels, whole

VOLUME = voxels(dtype="int16")


def write_oblique(path, compress=False):
    image = sitk.GetImageFromArray(VOLUME)
    image.SetSpacing((0.5, 0.75, 3))
    image.SetOrigin((-10, 20, 35))
    image.SetDirection(
        (Rotation.from_euler("xyz", [0.2, 0.4, 1.9]).as_matrix() * [1, 1, -1]).ravel()
    )
    sitk.WriteImage(image, path, compress)
    return image


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.hdr", "a.nrrd", "a.nhdr"])
def test_geometry_agrees_with_itk(tmp_path, name, compress):
    written = write_oblique(tmp_path / name, compress)
    image = assert_reads(tmp_path / name, VOLUME)
    np.testing.assert_allclose(image.geometry.affine, itk_geometry(written), atol=1e-5)
    assert (image.name, image.geometry.unit, image.geometry.patient_space) == (
        "a",
        "millimeter",
        True,
    )
    assert set(image.paths) == set(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["ct_abdomen/image.nii.gz", "sarcoma/001_MR_T1_image.nii.gz"])
def test_real_nifti_agrees_with_itk(data_dir, name):
    expected, image = sitk.ReadImage(data_dir / name), open_image(data_dir / name)
    np.testing.assert_array_equal(whole(image), sitk.GetArrayFromImage(expected))
    np.testing.assert_allclose(image.geometry.affine, itk_geometry(expected), atol=1e-3)


@pytest.mark.parametrize("share", [0.002, 0.6])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.nrrd"])
def test_a_cut_off_file(tmp_path, name, share):
    write_oblique(tmp_path / name, compress=True)
    cut_off(tmp_path / name, share)
    with pytest.raises(ImageError, match=f"{name}.* cut off"):
        whole(open_image(tmp_path / name))


def test_a_flipped_bit_fails_the_checksum(tmp_path):
    write_oblique(tmp_path / "a.nii")
    packed = bytearray(gzip.compress((tmp_path / "a.nii").read_bytes(), compresslevel=0))
    packed[20000] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(packed)
    with pytest.raises(ImageError, match="incorrect data check"):
        whole(open_image(tmp_path / "a.nii.gz"))


def test_gzip_is_read_in_any_order_from_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(raw, "_BUFFER", 512)  # a bookmark in nearly every plane
    write_oblique(tmp_path / "a.nii")
    plain = (tmp_path / "a.nii").read_bytes()
    members = [gzip.compress(plain[at : at + 9999]) for at in range(0, len(plain), 9999)]
    (tmp_path / "a.nii.gz").write_bytes(b"".join(members))
    blocks = open_image(tmp_path / "a.nii.gz", cache_bytes=0).levels[0].blocks
    planes = np.random.default_rng(0).integers(17, size=100).tolist()
    with ThreadPoolExecutor(4) as threads:
        found = threads.map(blocks.read, [Box((z, 0, 0), (z + 1, 35, 37)) for z in planes])
        np.testing.assert_array_equal(np.concatenate(list(found)), VOLUME[planes])


def test_nifti_2_big_endian_scaled_and_4d(tmp_path):
    movie = voxels((3, 5, 6, 7), "int16")
    file = nibabel.Nifti2Image(movie.T, np.eye(4), nibabel.Nifti2Header(endianness=">"))
    file.set_data_dtype(">i2")
    file.header.set_slope_inter(0.5, -1000)
    file.header.set_xyzt_units("micron")
    file.to_filename(tmp_path / "a.nii")
    image = assert_reads(tmp_path / "a.nii", movie[2] * 0.5 - 1000, timepoint=2)
    assert (image.timepoints, image.geometry.unit) == (3, "micrometer")


def test_nifti_rgb(tmp_path):
    colours = voxels((5, 6, 7, 3), "uint8")
    sitk.WriteImage(sitk.GetImageFromArray(colours), tmp_path / "vector.nii")
    packed = colours.view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.Nifti1Image(packed.T, np.eye(4)).to_filename(tmp_path / "rgb.nii")
    for name in ("vector.nii", "rgb.nii"):
        assert_reads(tmp_path / name, colours[..., 1], channel=1)


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
def test_nrrd_in_ras_with_a_list_axis(tmp_path, encoding):
    pair = voxels((5, 6, 7, 2))
    header = {
        "encoding": encoding,
        "space": "right-anterior-superior",
        "kinds": ["list", "domain", "domain", "domain"],
        "space directions": [[np.nan] * 3, [1, 0, 0], [0, 2, 0], [0, 0, 3]],
        "space origin": [4, 5, 6],
    }
    nrrd.write(str(tmp_path / "a.nrrd"), pair, header, index_order="C")
    affine = assert_reads(tmp_path / "a.nrrd", pair[..., 1], channel=1).geometry.affine
    assert (affine @ [1, 1, 1, 1]).tolist() == [9, -7, -5, 1]


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_nrrd_types_as_itk_and_pynrrd_spell_them(tmp_path, dtype):
    sitk.WriteImage(sitk.GetImageFromArray(VOLUME.astype(dtype)), tmp_path / "a.nrrd")
    nrrd.write(str(tmp_path / "b.nrrd"), VOLUME.astype(dtype), index_order="C")
    for name in ("a.nrrd", "b.nrrd"):
        assert assert_reads(tmp_path / name, VOLUME).dtype == dtype


def test_a_detached_nrrd_header(tmp_path):
    (tmp_path / "a.raw").write_bytes(b"a line\nxyz" + VOLUME.astype(">i2").tobytes())
    header = "NRRD0004\ntype: short\ndimension: 3\nsizes: 37 35 17\nendian: big\nencoding: raw\n"
    for skips in ("line skip: 1\nbyte skip: 3", "byte skip: -1"):
        (tmp_path / "a.nhdr").write_text(f"{header}spacings: 1 2 3\n{skips}\ndata file: a.raw\n")
        geometry = assert_reads(tmp_path / "a.nhdr", VOLUME).geometry
        assert (geometry.spacing, geometry.patient_space) == ((3, 2, 1), False)
    (tmp_path / "a.nhdr").write_text(header.replace("sizes", "#"))
    with pytest.raises(ImageError, match="'sizes' is missing"):
        open_image(tmp_path / "a.nhdr")
    (tmp_path / "a.nhdr").write_text(f"{header}data file: ../a.raw\n")
    with pytest.raises(ImageError, match="outside"):
        open_image(tmp_path / "a.nhdr")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1"])
def test_a_nrrd_header_that_is_not_ascii(tmp_path, encoding):
    (tmp_path / "Zoë.txt").write_text("a line\n1 2 3 4 5 6")
    fields = "type: short\ndimension: 2\nsizes: 3 2\nencoding: text\nline skip: 1\nspacings: 2 3"
    header = f'NRRD0004\n{fields}\nunits: "µm" "µm"\ndata file: Zoë.txt\n'
    (tmp_path / "a.nhdr").write_text(header, encoding)
    image = open_image(tmp_path / "a.nhdr")
    assert (image.geometry.spacing[1:], image.geometry.unit) == ((3, 2), "micrometer")
    assert whole(image).tolist() == [[[1, 2, 3], [4, 5, 6]]]
