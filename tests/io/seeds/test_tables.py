import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brickwalk.errors import SeedError
from brickwalk.io.seeds import read_seeds
from brickwalk.volume.image import Geometry
from tests.io.results import MICROSCOPE, OBLIQUE, blank_image

CUBE = blank_image((16, 16, 16))
EXPECTED = {0: [[4, 5, 6]], 7: [[1, 2.5, 3]]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read a table's text or bytes as {label: points}."""
    path = tmp_path_factory.mktemp("tables") / "seeds.csv"

    def read(content, image=CUBE, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        seeds = read_seeds(path, image, **options)
        return {seed.label: seed.vertices.round(4).tolist() for seed in seeds}

    return read


@pytest.mark.parametrize(
    "text",
    [
        "index,axis-0,axis-1,axis-2,label\r\n0.0,1.0,2.5,3.0,7.0\r\n1.0,4.0,5.0,6.0,0.0\r\n",
        "index,axis-0,axis-1,axis-2,axis-3,label\n0,2,1,2.5,3,7\n1,2,4,5,6,0",
        "```csv\nz,y,x,label\n1,2.5,3,7\n#2,2,2,2\n4,5,6,0\n```",
        "Label, X, Y, Z\r7, 3, 2.5, 1\r0, 6, 5, 4",
        "z;y;x;label\n1;2,5;3;7\n;;;\n4;5;6;0\n",
        "z;y;x;label\n1,000;2,500;3,000;7,000\n4,000;5,000;6,000;0,000\n",
        'z,y,x,label\n1,"2,5",3,7\n4,5,6,background',
        "sep=\t\nz\ty\tx\tlabel\t\n1\t2.5\t3\t7\t\n4\t5\t6\t0",
        "Seeds as z, y, x\n\n# z  y  x  label\n 1  25e-1  3  7\n# the medium\n 4  5  6  0\n\x1a",
        ',z,y,x,label,note\n0,1,2.5,3,7,"two\nlines"\n,z,y,x,label,note\n1,4,5,6,0',
    ],
)
def test_every_spelling_gives_the_same_seeds(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_seeds(read, encoding):
    text = "Größe\nz (µm),y (µm),x (µm),label\n6,11.25,-2.25,7\n12,12.5,-1.5,0\n"
    assert read(text.encode(encoding), blank_image((16, 16, 16), MICROSCOPE)) == EXPECTED


@pytest.mark.parametrize(
    "row, message",
    [
        ("8,8,-1,1", "x = -1 lies outside"),
        ("8,8,16,1", "x = 16 lies outside"),
        ("8,8,15.5,1", "outside"),
        ("8,8,NaN,1", "x must be a finite number"),
        ("8,8,1e300,1", "outside"),
        ("8,8,eight,1", "'eight', which is not a number"),
        ("#DIV/0!,8,8,1", "z is '#DIV/0!'"),
        ("8,8,1_0,1", "not a number"),
        ("8,8,8", "label is missing"),
        ("8,8,8,5,1", "decimal commas"),
        ("8,8,8,1.5", "whole number"),
        ("8,8,8,-1", "whole number"),
        ("8,8,8,-inf", "whole number"),
        ("8,8,8,4294967296", "whole number"),
        ('8,8,8,"1\n8,8,9,1', "quote"),
    ],
)
def test_a_bad_row_is_named(read, row, message):
    with pytest.raises(SeedError, match=rf"seeds\.csv: Row 4\b.*{message}"):
        read(f"z,y,x,label\n1,1,1,0\n\n{row}\n2,2,2,1\n")


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("name,z,y,x,label\na,1,2,3,1\nTotal,1,2,3,1", "Row 3 sums up"),
        ("index,vertex-index,axis-0,axis-1,axis-2,label\n0,0,1,1,1,1", "shape-type"),
        ("1,2,3,1\n", "No header"),
        ("z,y,x\n1,2,3\n", "no labels"),
        ("y,x,label\n1,2,3\n", "only two coordinates"),
        ("z,y,x,x,label\n1,2,3,4,1\n", "x twice"),
        ("axis-0,axis-1,axis-2,axis-3,label\n0,1,1,1,1\n1,1,1,1,1", "same in every row"),
        (b"PK\x03\x04....", "workbook"),
    ],
)
def test_a_bad_file_is_explained(read, content, message):
    with pytest.raises(SeedError, match=message):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SeedError, match=r"nowhere\.csv: No such file"):
        read_seeds(tmp_path / "nowhere.csv", CUBE)


def test_the_edge_of_the_first_voxel_and_the_largest_label_are_accepted(read):
    assert read("z,y,x,label\n0,0,-0.4,4294967295") == {2**32 - 1: [[0, 0, -0.4]]}


def test_a_thousand_or_a_decimal_is_settled_by_the_other_numbers(read):
    wide = blank_image((16, 16, 5000))
    assert read("z;y;x;label\n1;2,5;1.234;1", wide) == {1: [[1, 2.5, 1234]]}
    assert read("z;y;x;label\n1;2,5;1,234;1", wide) == {1: [[1, 2.5, 1.234]]}
    assert read('z,y,x,label\n1,2.5,"1,234","70,000"', wide) == {70000: [[1, 2.5, 1234]]}
    assert read("z;y;x;label\n1;2;1.234,5;1", wide) == {1: [[1, 2, 1234.5]]}
    assert read("z;y;x;label\n1;2;1,234;1") == {1: [[1, 2, 1.234]]}
    with pytest.raises(SeedError, match='Row 2: "1,234" may be a decimal or a thousand'):
        read("z;y;x;label\n1;2;1,234;1", wide)


def test_a_thousand_is_judged_in_the_unit_of_the_header(read):
    image = blank_image((16, 16, 16), Geometry(unit="micrometer"))
    header = "z (nm),y (nm),x (nm),label\n"
    assert read(header + '0,500.0,"2,500",1', image) == {1: [[0, 0.5, 2.5]]}


def test_one_label_for_the_whole_file(read):
    assert read("z,y,x,label\n1,2,3,tip\n4,5,6,base", label=3) == {3: [[1, 2, 3], [4, 5, 6]]}
    with pytest.raises(SeedError, match=r"Row 3.*labels of its own"):
        read("z,y,x,label\n1,2,3,1\n4,5,6,0", label=1)


def test_a_label_can_be_named_as_the_background(read):
    assert read("z,y,x,label\n1,2.5,3,7\n4,5,6,2", background=2) == EXPECTED


def test_2d_images_and_single_planes(read):
    for text in (
        "index,axis-0,axis-1,label\n0,2,3,1",
        "z,y,x,label\n0,2,3,1",
        ",y,x,label\n0,2,3,1",
    ):
        assert read(text, blank_image((16, 16))) == {1: [[2, 3]]}
        assert read(text, blank_image((1, 16, 16))) == {1: [[0, 2, 3]]}


def test_physical_coordinates(read):
    image = blank_image((16, 16, 16), OBLIQUE)
    z, y, x = OBLIQUE.affine[:3] @ (1, 2.5, 3, 1)
    for place in [(z, y, x), (z, -y, -x), (2.5, 1.875, 1.5)]:
        text = "z,y,x,label\n{},{},{},7".format(*place)
        assert read(text, image, physical=True) == {7: EXPECTED[7]}
    text = f"z [um],y [um],x [um],label\n{z * 1000},{y * 1000},{x * 1000},7"
    assert read(text, image) == {7: EXPECTED[7]}
    with pytest.raises(SeedError, match="--physical"):
        read(f"z,y,x,label\n{z},{y},{x},7", image)


def test_fiji_results_are_calibrated_and_count_slices_from_one(read):
    image = blank_image((16, 16, 16), MICROSCOPE)
    text = " ,Label,Mean,X,Y,Slice,Counter\n1,a.tif,9,0.750,1.250,2,7\n2,a.tif,9,1.500,2.500,5,0\n"
    assert read(text, image) == EXPECTED
    assert read(" ,X,Y\n1,0.750,1.250", blank_image((16, 16), MICROSCOPE), label=1) == {
        1: [[2.5, 3]]
    }


point = st.tuples(*[st.integers(0, 4).map(lambda n: n * 0.6)] * 3, st.sampled_from([0, 1, 70000]))


@given(
    points=st.lists(point, min_size=1, max_size=30),
    order=st.permutations(range(4)),
    separator=st.sampled_from(",;\t| "),
    comma=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_the_later_row_wins_however_the_file_is_saved(
    read, points, order, separator, comma, newline, encoding
):
    table = [("Z", "y", "X", "label"), *points]
    text = newline.join(separator.join(str(row[n]) for n in order) for row in table)
    text = text.replace(".", ",") if comma and separator != "," else text
    expected = {tuple(round(value) for value in place): label for *place, label in points}
    found = {
        (tuple(round(value) for value in place), label)
        for label, places in read(text.encode(encoding)).items()
        for place in places
    }
    assert found == set(expected.items())


HEADERS = [
    "",
    "z,y,x,label\n",
    "z;y;x;label\n",
    " ,X,Y,Slice,Counter\n",
    "index,shape-type,axis-0,axis-1,axis-2,label\n",
    "axis-0,axis-1,axis-2,label,seed,kind,radius,plane\n",
]
cell = st.sampled_from(
    ["1", "2", "0.5", "1,234", "", "nan", "-inf", "1e99", '"', "\0", "ellipse", "stroke", "erase"]
)
rows = st.lists(st.lists(cell, min_size=4, max_size=8).map(",".join), max_size=5).map("\n".join)


@given(header=st.sampled_from(HEADERS), body=st.binary(max_size=60) | rows.map(str.encode))
def test_any_bytes_give_finite_seeds_or_a_seed_error(read, header, body):
    try:
        seeds = read(header.encode() + body)
    except SeedError as error:
        assert "seeds.csv" in str(error)
    else:
        assert all(np.isfinite(places).all() for places in seeds.values())


def test_many_rows_become_one_seed_for_each_label(read):
    voxels = np.indices((16, 40, 40)).reshape(3, -1).T
    text = "z,y,x,label\n" + "".join(f"{z},{y},{x},{x % 3}\n" for z, y, x in voxels)
    seeds = read(text, blank_image((16, 40, 40)))
    assert seeds == {label: voxels[voxels[:, 2] % 3 == label].tolist() for label in range(3)}


def test_the_limits_on_labels_and_rows(read, monkeypatch):
    text = "z,y,x,label\n" + "".join(f"0,0,{n},{n}\n" for n in range(4097))
    with pytest.raises(SeedError, match="4,097 labels"):
        read(text, blank_image((2, 2, 5000)))
    monkeypatch.setattr("brickwalk.io.seeds.columns.MOST_POINTS", 4000)
    with pytest.raises(SeedError, match="at most 4,000 rows"):
        read(text)
