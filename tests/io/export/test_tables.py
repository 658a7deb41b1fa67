import csv

import pytest

from brickwalk.seeds.styles import LabelStyle
from tests.io.results import MICROSCOPE, blank_image, blobs, write

ROWS = [
    {
        "label": 1,
        "voxels": 8,
        "volume": 2.0,
        "bbox": (0, 1, 2, 2, 3, 4),
        "centroid": (0.5, 1.5, 2.5),
    },
    {"label": 2, "voxels": 0, "volume": 0.0, "bbox": None, "centroid": None},
]


def measurements(tmp_path, name):
    image, styles = blank_image((8, 8, 8), MICROSCOPE), {1: LabelStyle(name, "#000000")}
    out = write(tmp_path / "out.csv", blobs((8, 8, 8)), image, styles, measure=lambda _: ROWS)
    with out.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_each_label_has_a_row(tmp_path):
    first, empty = measurements(tmp_path, 'Leber, "größer"')
    assert first == {
        "label": "1",
        "name": 'Leber, "größer"',
        "voxels": "8",
        "volume": "2.0",
        "unit": "micrometer^3",
        "centroid_z": "0.5",
        "centroid_y": "1.5",
        "centroid_x": "2.5",
        "start_z": "0",
        "start_y": "1",
        "start_x": "2",
        "stop_z": "2",
        "stop_y": "3",
        "stop_x": "4",
    }
    assert (empty["voxels"], empty["centroid_z"]) == ("0", "")


@pytest.mark.parametrize(
    "name, written",
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("\t=1", "' =1"),
        ("a;=1", "a;'=1"),
        ("a\r\n=1", "a  =1"),
    ],
)
def test_a_name_cannot_become_a_formula(tmp_path, name, written):
    assert measurements(tmp_path, name)[0]["name"] == written
