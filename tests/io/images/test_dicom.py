import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

from brickwalk.errors import ImageError
from brickwalk.io.images import can_open, describe, open_image
from tests.io.images.writers import assert_reads, cut_off, itk_geometry, voxels, whole

VOLUME = voxels((6, 40, 41), "int16") - 60
CORONAL = [1, 0, 0, 0, 0, -1]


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
    listed = describe(tmp_path)["images"]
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
    assert "between 2 and 4 mm" in assert_reads(tmp_path, VOLUME).caution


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
