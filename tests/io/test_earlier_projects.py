"""Release 0.1 read some files otherwise. Its projects must open on what their seeds were put on."""

import warnings

import numpy as np
import pytest
from PIL import Image

from brickwalk import Segmentation
from brickwalk.errors import BrickwalkWarning
from brickwalk.project import source as sources
from tests.io.images import test_dicom as dicom
from tests.io.images.microscopes import write_micro_manager
from tests.io.images.test_slices import write_slices
from tests.io.images.writers import ball, voxels


def slices(folder, *patterns, without=None):
    folder.mkdir()
    for number, pattern in enumerate(patterns):
        write_slices(folder, pattern, ball() + number)
    if without:
        (folder / without).unlink()
    return folder


def paletted(path):
    picture = Image.fromarray(voxels((24, 32), "uint8"))
    picture.putpalette(np.repeat(np.arange(256, dtype=np.uint8) * 7, 3).tobytes())
    picture.save(path := path.with_suffix(".png"))
    return path


# What writes each, the settings, and the fingerprint that release 0.1 saved for it.
CASES = {
    "positions": (
        lambda p: write_micro_manager(p, voxels((2, 16, 24, 32))),
        {"channel": 1},
        "f23f57be0b80a791bd4802aa828171ac",
    ),
    "planes": (
        lambda p: write_micro_manager(p, voxels((5, 1, 24, 32))),
        {},
        "e76b7ab9e9635843ec153d901b6906b6",
    ),
    "gap": (
        lambda p: slices(p, "z{}_c0.tif", "z{}_c1.tif", without="z7_c1.tif"),
        {},
        "d464f9f37b12d07de78d7f5f1c585bf6",
    ),
    "stacks": (
        lambda p: slices(p, "e1_z{}.tif", "e2_z{}.tif"),
        {},
        "87d2313d746d6799e83c2c16d0054a6c",
    ),
    "passes": (lambda p: dicom.write_passes(p, first=17), {}, "0ccdfb613e3e649cdd2fd118a7543e9f"),
    "echoes": (dicom.write_echoes, {"timepoint": 0}, "a80f71eea733ec58fcec8172ae8f0f16"),
    "mosaic": (
        lambda p: dicom.write_mosaic(p, dicom.BALL[..., :24]),
        {},
        "f4f9d2538a227c1b503ac943363528d6",
    ),
    "palette": (paletted, {}, "7f6865d33f471b3ed497941573565c1f"),
}


def save_as_before(monkeypatch, opened, project, settings, **facts):
    describe = sources.image_record

    def earlier(*arguments):
        now = describe(*arguments)
        plain = {key: now[key].removesuffix(":as-stored") for key in ("location", "relative")}
        return {key: now[key] for key in now if key != "format"} | plain | facts

    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(sources, "image_record", earlier)
        with Segmentation(opened, project=project, **settings) as seg:
            seg.add_points([np.subtract(seg.labels[0].shape, 1)], 1)
            return seg.labels[0].shape, seg.seeds[0].vertices.tolist()


@pytest.mark.parametrize("case", CASES)
def test_a_project_opens_on_the_voxels_that_it_was_made_on(tmp_path, monkeypatch, case):
    write, settings, fingerprint = CASES[case]
    path, project = write(tmp_path / "image"), tmp_path / "project"
    before = save_as_before(
        monkeypatch, f"{path}:as-stored", project, settings, fingerprint=fingerprint
    )
    for reopen in (lambda: Segmentation.open(project), lambda: Segmentation(path, project=project)):
        with pytest.warns(BrickwalkWarning, match="as it is stored"), reopen() as seg:
            assert (seg.labels[0].shape, seg.seeds[0].vertices.tolist()) == before


def test_a_project_on_dicom_that_was_decoded_wrongly_opens(tmp_path, monkeypatch):
    path = dicom.write_big_endian_bytes(tmp_path / "a.dcm", voxels((6, 8), "uint8"))
    before = save_as_before(monkeypatch, path, tmp_path / "project", {}, fingerprint="of others")
    with Segmentation.open(tmp_path / "project") as seg:
        assert (seg.labels[0].shape, seg.seeds[0].vertices.tolist()) == before
