import json

import h5py
import numpy as np
import pytest

from brickwalk.errors import ImageError
from brickwalk.io.images import open_image
from tests.io.images.writers import assert_reads, cut_off, voxels, whole

VOLUME = voxels()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.mark.parametrize("layout", [{}, {"chunks": (4, 8, 8), "compression": "gzip"}])
def test_the_only_image_needs_no_name(path, layout):
    with h5py.File(path, "w") as file:
        file["times"] = np.arange(5)
        stored = file.create_dataset("volume/data", data=VOLUME.astype(">u2"), **layout)
        stored.attrs["element_size_um"] = [2, 0.5, 0.25]
    geometry = assert_reads(path, VOLUME).geometry
    assert (geometry.spacing, geometry.unit) == ((2, 0.5, 0.25), "micrometer")
    cut_off(path)
    with pytest.raises(ImageError, match=r"a\.h5.*(truncated|cut off)"):
        open_image(path)


def test_several_are_listed_and_picked(path):
    with h5py.File(path, "w") as file:
        file["raw"], file["more/label"] = VOLUME, VOLUME // 60
    with pytest.raises(ImageError, match=r"a\.h5:more/label .*\n.*a\.h5:raw  17 x 35 x 37 uint16"):
        open_image(path)
    for name in (":more/label", ":/more/label", "/more/label"):
        assert_reads(f"{path}{name}", VOLUME // 60)


def test_ilastik_names_its_axes(path):
    with h5py.File(path, "w") as file:
        file["data"] = VOLUME.T[..., None]
        file["data"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "xyzc"]})
    assert_reads(path, VOLUME)


def test_a_virtual_dataset_needs_its_sources_beside_it(path, tmp_path):
    def write(name):
        layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
        layout[:] = h5py.VirtualSource(name, "raw", VOLUME.shape)
        with h5py.File(path, "w") as file:
            file.create_virtual_dataset("raw", layout)

    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["raw"] = VOLUME
    write("b.h5")
    assert_reads(path, VOLUME)
    for name, cause in (("c.h5", "does not exist"), ("../b.h5", "outside")):
        write(name)
        with pytest.raises(ImageError, match=cause):
            open_image(path)


def test_imaris(tmp_path):
    def spell(group, **values):
        group.attrs.update({key: np.array(list(str(v)), "S1") for key, v in values.items()})

    with h5py.File(tmp_path / "a.ims", "w") as file:
        for level, volume in enumerate([VOLUME, VOLUME[:, ::2, ::2]]):
            for channel in range(2):
                group = file.create_group(
                    f"DataSet/ResolutionLevel {level}/TimePoint 0/Channel {channel}"
                )
                group.create_dataset(
                    "Data", data=np.pad(volume + channel, (0, 5)), chunks=(8, 8, 8)
                )
                spell(
                    group, **{f"ImageSize{a}": n for a, n in zip("ZYX", volume.shape, strict=True)}
                )
        extent = file.create_group("DataSetInfo/Image")
        spell(
            extent,
            ExtMin0=0,
            ExtMin1=0,
            ExtMin2=10,
            ExtMax0=18.5,
            ExtMax1=17.5,
            ExtMax2=44,
            Unit="um",
        )
    image = assert_reads(tmp_path / "a.ims", VOLUME + 1, channel=1)
    assert (image.geometry.spacing, image.geometry.origin) == ((2, 0.5, 0.5), (11, 0.25, 0.25))
    assert image.levels[1].blocks.shape == (17, 18, 19)


def test_big_data_viewer(path):
    bright = VOLUME + 40000
    with h5py.File(path, "w") as file:
        file["s00/resolutions"] = [[1.0, 1, 1], [2, 2, 2]]
        file["t00000/s00/0/cells"] = bright.view(np.int16)
        file["t00000/s00/1/cells"] = bright.view(np.int16)[::2, ::2, ::2]
    size = "<voxelSize><unit>micron</unit><size>0.4 0.5 2</size></voxelSize>"
    path.with_suffix(".xml").write_text(
        f"<SpimData><ViewSetup><id>0</id>{size}</ViewSetup></SpimData>"
    )
    assert assert_reads(path, bright).geometry.spacing == (2, 0.5, 0.4)
    np.testing.assert_array_equal(whole(open_image(path), 1), bright[::2, ::2, ::2])
    path.with_suffix(".xml").write_text("<SpimData>")
    with pytest.raises(ImageError, match=r"\.xml is not valid XML"):
        open_image(path)
