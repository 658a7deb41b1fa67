import struct

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

from brickwalk import Segmentation
from brickwalk.errors import ImageError
from brickwalk.io.images import can_open, describe_image, open_image
from tests.io.images.writers import assert_reads, ball, cut_off, itk_geometry, voxels, whole

VOLUME = voxels((6, 40, 41), "int16") - 60
CORONAL = [1, 0, 0, 0, 0, -1]
BALL = ball().astype(np.int16)


def dataset(pixels, **tags):
    file = pydicom.Dataset()
    file.SOPClassUID, file.SeriesInstanceUID, file.SeriesNumber = uid.CTImageStorage, "1.2.3", 3
    file.ImageOrientationPatient, file.PixelSpacing = CORONAL, [0.5, 0.25]
    file.set_pixel_data(pixels, "MONOCHROME2", 12)
    file.update(tags)
    return file


def write_series(folder, volume=VOLUME, heights=None, prefix="", change=lambda file: None, **tags):
    """Names and instance numbers run against the slices' order."""
    folder.mkdir(exist_ok=True, parents=True)
    for z, plane in enumerate(volume):
        position = [10, heights[z] if heights else 2 * z, 30]
        file = dataset(plane, **{"ImagePositionPatient": position, "InstanceNumber": 9 - z} | tags)
        change(file)
        file.save_as(folder / f"{prefix}IM{9 - z}", enforce_file_format=True)
    return folder


def assert_agrees_with_itk(folder):
    expected = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(folder))
    image = open_image(folder)
    np.testing.assert_allclose(whole(image), sitk.GetArrayFromImage(expected), rtol=1e-6)
    np.testing.assert_allclose(image.geometry.affine, itk_geometry(expected), atol=1e-4)


@pytest.mark.parametrize("slope, dtype", [(1, "int16"), (0.25, "float32")])
def test_order_geometry_and_rescaling_agree_with_itk(tmp_path, slope, dtype):
    write_series(tmp_path, RescaleSlope=slope, RescaleIntercept=-1024)
    assert_agrees_with_itk(tmp_path)
    assert assert_reads(tmp_path, VOLUME * slope - 1024).dtype == dtype


def test_a_real_series_agrees_with_itk(data_dir):
    assert_agrees_with_itk(data_dir / "head_t1" / "dicom")


def test_one_file_stands_for_its_series(tmp_path):
    write_series(tmp_path)
    write_series(tmp_path, VOLUME + 1, prefix="other", SeriesInstanceUID="1.2.4")
    assert set(assert_reads(tmp_path / "IM7", VOLUME).paths) == set(tmp_path.glob("IM*"))


def test_nested_series_and_scouts_are_listed(tmp_path):
    write_series(tmp_path / "study" / "a", SeriesDescription="lung")
    write_series(
        tmp_path / "study" / "a",
        VOLUME[:1],
        prefix="scout",
        ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
    )
    write_series(tmp_path / "study" / "b", VOLUME + 1, SeriesInstanceUID="1.2.4", SeriesNumber=12)
    assert can_open(tmp_path)
    listed = describe_image(tmp_path)["images"]
    assert list(listed) == [f"{tmp_path}:{name}" for name in ("3", "3.2", "12")]
    assert listed[f"{tmp_path}:3"] == "lung (6 slices)"
    assert_reads(f"{tmp_path}:12", VOLUME + 1)


def test_repeated_positions_are_time_points(tmp_path):
    write_series(tmp_path)
    write_series(tmp_path, VOLUME + 1, prefix="later", InstanceNumber=20)
    assert_reads(tmp_path, VOLUME + 1, timepoint=1)
    (tmp_path / "IM7").unlink()
    with pytest.raises(ImageError, match="files are missing"):
        open_image(tmp_path, timepoint=0)


def test_a_missing_slice_is_pointed_out(tmp_path):
    write_series(tmp_path, heights=[0, 2, 4, 8, 10, 12])
    image = assert_reads(tmp_path, VOLUME)
    assert "between 2 and 4 mm" in image.caution
    _, upper = image.alternatives
    even = assert_reads(upper, VOLUME[3:])
    assert (even.geometry.spacing[0], even.geometry.origin[1], even.doubts) == (2, 8, ())
    assert even.location == upper


@pytest.mark.parametrize("share", [0.05, 0.1, 0.6])
def test_a_cut_off_slice_is_named(tmp_path, share):
    cut_off(write_series(tmp_path) / "IM4", share)
    with pytest.raises(ImageError, match=r"IM4 is .*cut off"):
        whole(open_image(tmp_path))


@pytest.mark.parametrize(
    "syntax, encode",
    [
        (
            uid.JPEGLosslessSV1,
            lambda a: imagecodecs.jpeg8_encode(
                a.view("u2") & 4095, lossless=True, bitspersample=12
            ),
        ),
        (uid.JPEGLSLossless, lambda a: imagecodecs.jpegls_encode(a.view("u2"))),
        (uid.JPEG2000Lossless, lambda a: imagecodecs.jpeg2k_encode(a, codecformat="j2k")),
        (uid.RLELossless, None),
        (uid.DeflatedExplicitVRLittleEndian, None),
        (uid.ImplicitVRLittleEndian, None),
    ],
)
def test_transfer_syntaxes(tmp_path, syntax, encode):
    def recode(file):
        if syntax == uid.RLELossless:
            file.compress(syntax, encoding_plugin="pydicom")
        elif encode:
            file.PixelData = pydicom.encaps.encapsulate([bytes(encode(file.pixel_array))])
            file["PixelData"].VR = "OB"
        file.file_meta.TransferSyntaxUID = syntax

    assert_reads(write_series(tmp_path, VOLUME[:2], change=recode), VOLUME[:2])


def test_an_enhanced_multi_frame_file(tmp_path):
    def item(**tags):
        holder = pydicom.Dataset()
        holder.update(tags)
        return holder

    frames = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[1, -3 * z, 2])]) for z in range(6)
    ]
    shared = [item(PixelMeasuresSequence=[item(PixelSpacing=[0.7, 0.8])])]
    file = dataset(
        VOLUME, PerFrameFunctionalGroupsSequence=frames, SharedFunctionalGroupsSequence=shared
    )
    file.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    geometry = assert_reads(tmp_path / "a.dcm", VOLUME[::-1]).geometry
    assert (geometry.spacing, geometry.origin) == ((3, 0.7, 0.8), (2, -15, 1))


def write_axial(folder, volume, heights, first=1, names=None, **tags):
    """Numbered in order from `first`."""
    folder.mkdir(exist_ok=True)
    for z, (plane, height) in enumerate(zip(volume, heights, strict=True)):
        place = {"ImagePositionPatient": [0, 0, height], "InstanceNumber": first + z}
        place |= {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "Modality": "CT"}
        name = names[z] if names else f"IM{first + z:04}"
        dataset(plane, **place | tags).save_as(folder / name, enforce_file_format=True)
    return folder


def write_tilted(folder):
    cos, sin = np.cos(np.radians(20)).round(6), np.sin(np.radians(20)).round(6)
    tilt = {"ImageOrientationPatient": [1, 0, 0, 0, cos, -sin], "PixelSpacing": [0.8, 0.8]}
    return write_axial(folder, BALL, range(0, 80, 5), **tilt)


def write_passes(folder, **second):
    write_axial(folder, BALL, range(0, 64, 4), AcquisitionNumber=1)
    return write_axial(folder, BALL + 1, range(2, 64, 4), **{"AcquisitionNumber": 2} | second)


def write_echoes(folder):
    names = [f"f{n}" for n in np.random.default_rng(0).permutation(32)]
    for echo in (1, 2):
        tags = {"Modality": "MR", "EchoNumbers": echo, "EchoTime": 10 * echo}
        write_axial(folder, BALL + echo, range(16), names=names[echo - 1 :: 2], **tags)
    return folder


def write_mosaic(path, volume, normal=None):
    """The count of tiles is in a private tag or, with the `normal`, in Siemens's own header."""
    side = int(np.ceil(np.sqrt(len(volume))))
    tiles = np.zeros((side * side, *volume.shape[1:]), volume.dtype)
    tiles[: len(volume)] = volume
    picture = np.block([list(row) for row in tiles.reshape(side, side, *volume.shape[1:])])
    tags = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "ImagePositionPatient": [-100, -90, 5]}
    tags |= {"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"], "SpacingBetweenSlices": 3}
    file = dataset(picture, PixelSpacing=[2, 2], **tags)
    if normal is None:
        file.private_block(0x19, "SIEMENS MR HEADER", create=True).add_new(0x0A, "US", len(volume))
    else:
        header = b"SV10\4\3\2\1" + struct.pack("<2I", 2, 77)
        for name, kind, items in [
            (b"NumberOfImagesInMosaic", b"US", [len(volume)]),
            (b"SliceNormalVector", b"FD", normal),
        ]:
            header += struct.pack("<64si4s3i", name, len(items), kind, 0, len(items), 77)
            header += b"".join(struct.pack("<4i4s", 4, 4, 77, 4, b"%d" % n) for n in items)
        file.private_block(0x29, "SIEMENS CSA HEADER", create=True).add_new(0x10, "OB", header)
    file.save_as(path, enforce_file_format=True)
    return path


def test_a_tilted_gantry_shears_the_voxels(tmp_path):
    with Segmentation(write_tilted(tmp_path), weights="grady") as seg:
        seg.add_points([(10, 7, 22)], 1)
        seg.add_points([(1, 20, 3)], 0)
        for row in seg.measure():
            assert row["volume"] / row["voxels"] == pytest.approx(3.007, abs=5e-4)


@pytest.mark.parametrize(
    "second", [{"first": 17}, {"first": 17, "AcquisitionNumber": 1}, {"names": "abcdefghijklmnop"}]
)
def test_two_passes_in_one_series_are_a_choice(tmp_path, second):
    first, other = describe_image(write_passes(tmp_path, **second))["images"]
    assert assert_reads(first, BALL).geometry.spacing[0] == 4
    assert assert_reads(other, BALL + 1).geometry.origin[0] == 2
    assert_reads(tmp_path / "IM0003", BALL)


def test_acquisitions_that_follow_each_other_or_interleave_in_mri_are_one_volume(tmp_path):
    for half in (0, 1):
        tags = {"first": 1 + 8 * half, "AcquisitionNumber": half, "SliceThickness": 1}
        write_axial(tmp_path / "ct", BALL[8 * half :][:8], range(8 * half, 8 * half + 8), **tags)
        write_axial(tmp_path / "mr", BALL[half::2], range(half, 16, 2), Modality="MR", **tags)
    assert assert_reads(tmp_path / "ct", BALL).doubts == ()
    assert assert_reads(tmp_path / "mr", BALL).doubts == ()


def test_echoes_that_share_their_numbers_stay_apart(tmp_path):
    write_echoes(tmp_path)
    assert_reads(tmp_path, BALL + 1, timepoint=0)
    assert assert_reads(tmp_path, BALL + 2, timepoint=1).doubts == ()
    with pytest.raises(ImageError, match=r"0 \(echo 1, TE 10\), 1 \(echo 2, TE 20\)"):
        open_image(tmp_path)


def test_volumes_that_nothing_tells_apart_are_doubted(tmp_path):
    write_axial(tmp_path, BALL[:3], range(3))
    write_axial(tmp_path, BALL[:3] + 1, range(3), names="abc")
    assert "may mix" in open_image(tmp_path, timepoint=0).caution


@pytest.mark.parametrize("step", [4, -4])
def test_spect_runs_the_way_that_itk_places_it(tmp_path, step):
    detector = pydicom.Dataset()
    detector.ImagePositionPatient, detector.ImageOrientationPatient = [-50, -60, 70], CORONAL
    tags = {"SOPClassUID": uid.NuclearMedicineImageStorage, "Modality": "NM"}
    file = dataset(BALL, DetectorInformationSequence=[detector], SpacingBetweenSlices=step, **tags)
    del file.ImageOrientationPatient
    file.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    expected = sitk.ReadImage(tmp_path / "a.dcm")
    geometry = assert_reads(tmp_path / "a.dcm", sitk.GetArrayFromImage(expected)).geometry
    np.testing.assert_allclose(geometry.affine, itk_geometry(expected))
    assert geometry.affine[1, 0] == step


@pytest.mark.parametrize("count, normal, step", [(16, None, 3), (14, (0, 0, -1), -3)])
def test_a_siemens_mosaic_is_a_volume(tmp_path, count, normal, step):
    volume = BALL[:count, :, :24]
    affine = assert_reads(write_mosaic(tmp_path / "a", volume, normal), volume).geometry.affine
    # The first tile shares its centre with the 96 x 96 picture.
    assert (affine @ [1, 0, 0, 1]).tolist() == [5 + step, -90 + 72, -100 + 72, 1]


@pytest.mark.parametrize("implicit, little", [(True, True), (False, True), (False, False)])
def test_files_with_no_preamble(tmp_path, implicit, little):
    for z, plane in enumerate(VOLUME):
        file = dataset(plane, ImagePositionPatient=[0, 2 * z, 0])
        file.PixelData = plane.astype("<i2" if little else ">i2").tobytes()
        del file.file_meta
        file.save_as(tmp_path / f"IM{z:04}", implicit_vr=implicit, little_endian=little)
    assert can_open(tmp_path)
    assert_reads(tmp_path, VOLUME)
    assert_reads(tmp_path / "IM0002", VOLUME)


@pytest.mark.parametrize("key, dtype", [("FloatPixelData", "<f4"), ("DoubleFloatPixelData", "<f8")])
def test_float_pixels(tmp_path, key, dtype):
    def recode(file):
        values = (file.pixel_array / 7).astype(dtype)
        del file.PixelData, file.BitsStored, file.HighBit, file.PixelRepresentation
        file.update({key: values.tobytes(), "BitsAllocated": 8 * values.itemsize})

    assert_reads(write_series(tmp_path, change=recode), (VOLUME / 7).astype(dtype))


def test_slices_with_a_series_each_are_one_volume(tmp_path):
    write_series(
        tmp_path, change=lambda file: file.update({"SeriesInstanceUID": uid.generate_uid()})
    )
    assert "identifier of its own" in assert_reads(tmp_path, VOLUME).caution
    assert_reads(tmp_path / "IM7", VOLUME)


def write_big_endian_bytes(path, picture, vr="OB"):
    file = dataset(picture.astype("i2"))
    file.set_pixel_data(picture, "MONOCHROME2", 8)
    file.PixelData = picture.view("u2").byteswap().tobytes() if vr == "OW" else file.PixelData
    file["PixelData"].VR, file.file_meta.TransferSyntaxUID = vr, uid.ExplicitVRBigEndian
    pydicom.dcmwrite(path, file, enforce_file_format=True)
    return path


@pytest.mark.parametrize("vr", ["OB", "OW"])
def test_big_endian_bytes(tmp_path, vr):
    picture = voxels((6, 8), "uint8")
    assert_reads(write_big_endian_bytes(tmp_path / "a.dcm", picture, vr), picture)


@pytest.mark.parametrize("stored, named", [("RGB", "RGB"), ("YCbCr", "YBR_FULL"), ("YCbCr", "RGB")])
def test_colour_jpeg(tmp_path, stored, named):
    picture = np.full((16, 16, 3), (200, 40, 90), np.uint8)
    encoded = bytes(imagecodecs.jpeg8_encode(picture, 100, colorspace="RGB", outcolorspace=stored))
    if stored == "RGB":  # as scanners write it: no Adobe segment, and components 1, 2 and 3
        encoded = encoded[:2] + encoded[18:]
        for letter, number in zip(b"RGB", b"\1\2\3", strict=True):
            encoded = encoded.replace(bytes([letter, 0x11, 0]), bytes([number, 0x11, 0]))
        encoded = encoded.replace(b"\3R\0G\0B\0", b"\3\1\0\2\0\3\0")
    file = dataset(VOLUME[0])
    file.set_pixel_data(picture, named, 8)
    file.PixelData = pydicom.encaps.encapsulate([encoded])
    file.file_meta.TransferSyntaxUID = uid.JPEGBaseline8Bit
    file.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    found = [whole(open_image(tmp_path / "a.dcm", channel=c)).mean() for c in range(3)]
    assert found == pytest.approx([200, 40, 90], abs=2)


def test_without_a_pixel_size_the_directions_are_kept(tmp_path):
    known, unknown = write_series(tmp_path / "a"), write_series(tmp_path / "b", PixelSpacing=None)
    image = open_image(unknown)
    assert image.geometry.direction == open_image(known).geometry.direction
    assert image.geometry.spacing == (2, 1, 1) and "along y and x" in image.size_caution
