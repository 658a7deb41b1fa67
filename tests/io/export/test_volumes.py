import gzip
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile

from brickwalk.io.export import strips
from brickwalk.io.images import open_image
from brickwalk.seeds.styles import LabelStyle
from brickwalk.volume.image import Geometry
from tests.io.results import MICROSCOPE, OBLIQUE, Patchwork, blank_image, blobs, write

SUFFIXES = [".tif", ".ome.tif", ".nii", ".nii.gz", ".nrrd"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("largest", [2, 300, 70000])
@pytest.mark.parametrize("shape", [(37, 21, 3), (21, 33), (7, 6, 1)])
def test_itk_reads_the_same_labels(tmp_path, suffix, largest, shape):
    labels = blobs(shape, (0, 1, largest))
    read = SimpleITK.ReadImage(write(tmp_path / f"out{suffix}", labels))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(read), labels, strict=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_planes_larger_than_the_budget_are_read_in_parts(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(strips, "STRIP_BYTES", 700)
    monkeypatch.setattr(strips, "SLAB_BYTES", 8000)
    labels = blobs((3, 95, 100))
    labels[1, :50] = 2
    result, sizes = Patchwork(labels), []
    read_labels = result.labels
    result.labels = lambda level, box: sizes.append(box.size) or read_labels(level, box)
    read = SimpleITK.ReadImage(write(tmp_path / f"out{suffix}", result, workers=2))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(read), labels)
    assert max(sizes) <= 2000


@pytest.mark.parametrize("source_suffix", [".nii.gz", ".nrrd"])
@pytest.mark.parametrize("suffix", [".nii.gz", ".nrrd"])
def test_labels_overlay_their_source_in_itk(tmp_path, source_suffix, suffix):
    source = SimpleITK.GetImageFromArray(np.zeros((6, 7, 8), np.int16))
    source.SetSpacing(OBLIQUE.spacing[::-1])
    source.SetOrigin(OBLIQUE.origin[::-1])
    source.SetDirection(np.flip(OBLIQUE.direction).ravel())
    SimpleITK.WriteImage(source, tmp_path / f"ct{source_suffix}")
    image = open_image(tmp_path / f"ct{source_suffix}")
    read = SimpleITK.ReadImage(write(tmp_path / f"out{suffix}", blobs((6, 7, 8)), image))
    for part in ("GetSpacing", "GetOrigin", "GetDirection"):
        np.testing.assert_allclose(getattr(read, part)(), getattr(source, part)(), atol=1e-5)


def test_a_real_nifti_keeps_its_affine(tmp_path, data_dir):
    source = data_dir / "ct_abdomen/image.nii.gz"
    image = open_image(source)
    out = write(tmp_path / "out.nii.gz", blobs(image.shape), image)
    np.testing.assert_allclose(nibabel.load(out).affine, nibabel.load(source).affine, atol=1e-4)


def test_nifti_has_a_valid_checksum_and_a_unit_that_it_knows(tmp_path):
    image = blank_image((6, 7, 8), replace(MICROSCOPE, unit="nanometer"))
    plain, packed = (write(tmp_path / n, blobs((6, 7, 8)), image) for n in ("a.nii", "a.nii.gz"))
    assert gzip.decompress(packed.read_bytes()) == plain.read_bytes()
    header = nibabel.load(packed).header
    assert header.get_xyzt_units()[0] == "micron"
    np.testing.assert_allclose(header.get_zooms(), (0.00025, 0.0005, 0.002))


def test_an_axis_too_long_for_nifti_1_gives_nifti_2(tmp_path):
    labels = blobs((2, 2, 40000))
    np.testing.assert_array_equal(nibabel.load(write(tmp_path / "a.nii", labels)).dataobj, labels.T)


def test_tiff_has_imagejs_calibration(tmp_path):
    out = write(tmp_path / "out.tif", blobs((6, 7, 8)), blank_image((6, 7, 8), MICROSCOPE))
    with tifffile.TiffFile(out) as tiff:
        expected = {"slices": 6, "spacing": 2, "unit": "um", "xorigin": 12, "yorigin": -20}
        assert expected.items() <= tiff.imagej_metadata.items()
        assert tiff.pages[0].resolution == (4, 2)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".nrrd", ".nii.gz", ".zarr"])
def test_an_export_opens_again_where_its_source_lies(tmp_path, suffix):
    out = write(tmp_path / f"out{suffix}", blobs((6, 7, 8)), blank_image((6, 7, 8), MICROSCOPE))
    geometry = open_image(out).geometry
    np.testing.assert_allclose(geometry.affine, MICROSCOPE.affine)
    assert geometry.unit == "micrometer"


def test_a_name_cannot_add_a_field_to_an_nrrd_header(tmp_path):
    styles = {1: LabelStyle("liver\nencoding: raw\n\n", "#ff0000")}
    labels = blobs((6, 7, 8))
    read = SimpleITK.ReadImage(write(tmp_path / "out.seg.nrrd", labels, styles=styles))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(read), labels)
    assert read.GetMetaData("Segment0_Name").startswith("liver encoding")
    assert read.GetMetaData("Segment0_Color") == "1 0 0"


def test_a_spacing_too_small_for_tiffs_fractions_is_kept(tmp_path):
    image = blank_image((6, 7, 8), Geometry((1e-10,) * 3, unit="meter"))
    out = write(tmp_path / "out.tif", blobs((6, 7, 8)), image)
    assert open_image(out).geometry.spacing == (1e-10,) * 3


@pytest.mark.parametrize("largest", [2, 300])
def test_a_tiff_brings_its_display_range_and_colours(tmp_path, largest):
    styles = {1: LabelStyle("a", "#ff0000"), largest: LabelStyle("b", "#0000ff")}
    out = write(tmp_path / "out.tif", blobs((16, 17, 18), (0, 1, largest)), styles=styles)
    with tifffile.TiffFile(out) as tiff:
        assert (tiff.imagej_metadata["min"], tiff.imagej_metadata["max"]) == (0, largest)
        shown = tiff.pages[0].colormap[:, [0, round(255 / largest), 255]].T >> 8
    assert shown.tolist() == [[0, 0, 0], [255, 0, 0], [0, 0, 255]]
