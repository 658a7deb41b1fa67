import copy
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brickwalk.errors import ImageError
from brickwalk.io.images import open_image
from brickwalk.io.images.formats.zarr.multiscales import parse_multiscale
from tests.io.images.writers import voxels, write_ome

AXES = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
STEPS = [{"type": "scale", "scale": [2, 1, 1]}, {"type": "translation", "translation": [0, 1, 2]}]
CLASSIC = {
    "axes": AXES,
    "datasets": [{"path": "0", "coordinateTransformations": STEPS}],
    "coordinateTransformations": STEPS,
}
SEQUENCE = {"type": "sequence", "transformations": STEPS, "output": {"name": "physical"}}
MODERN = {
    "coordinateSystems": [
        {"name": "other", "axes": AXES[::-1]},
        {"name": "physical", "axes": AXES},
    ],
    "datasets": [{"path": "0", "coordinateTransformations": [SEQUENCE]}],
}

scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
words = st.sampled_from(["scale", "sequence", "x", "time", "..", "path", "type", "name", "images"])
anything = st.recursive(
    scalars | words,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=3),
    max_leaves=6,
)


def slots(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from slots(value[key])


@st.composite
def damaged(draw, original):
    content = json.loads(json.dumps(original))
    holder, key = draw(st.sampled_from(list(slots(content))))
    if draw(st.booleans()):
        holder[key] = draw(anything)
    else:
        del holder[key]
    return content


@settings(max_examples=200)
@given(damaged(CLASSIC) | damaged(MODERN) | anything)
def test_any_metadata_is_understood_or_refused(block):
    try:
        multiscale = parse_multiscale(block)
    except ImageError:
        return
    for geometry in multiscale.geometries:
        assert all(math.isfinite(step) and step > 0 for step in geometry.spacing)
        assert all(map(math.isfinite, geometry.origin))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return write_ome(tmp_path_factory.mktemp("store"), [voxels((4, 5, 6))])


OWN = {"direction": [[0, 1, 0], [1, 0, 0], [0, 0, 1]], "patient_space": True, "channels": ["a"]}
ATTRIBUTES = {"multiscales": [CLASSIC], "omero": {"channels": [{"label": "a"}]}, "brickwalk": OWN}


@settings(max_examples=100)
@given(attributes=damaged(ATTRIBUTES))
def test_a_store_with_any_attributes_opens_or_is_refused(store, attributes):
    (store / ".zattrs").write_text(json.dumps(attributes))
    try:
        image = open_image(store, channel=0, timepoint=0)
    except ImageError:
        return
    assert set(image.shape) <= {1, 4, 5, 6}


@settings(max_examples=50)
@given(
    st.permutations("tczyx"),
    st.lists(st.lists(st.floats(0.01, 100), min_size=5, max_size=5), min_size=4, max_size=4),
)
def test_level_and_group_transforms_compose_in_any_axis_order(order, numbers):
    def steps(scale, shift):
        return [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]

    block = {
        "axes": [{"name": name} for name in order],
        "datasets": [{"path": "0", "coordinateTransformations": steps(*numbers[:2])}],
        "coordinateTransformations": steps(*numbers[2:]),
    }
    geometry = parse_multiscale(block).geometries[0]
    for axis, name in enumerate("zyx"):
        a, b, c, d = (each[order.index(name)] for each in numbers)
        assert (geometry.affine @ [7, 7, 7, 1])[axis] == pytest.approx((7 * a + b) * c + d)


def test_the_coordinate_system_is_the_one_that_the_levels_lead_to():
    multiscale = parse_multiscale(MODERN)
    assert (multiscale.axes, multiscale.geometries[0].origin) == ("zyx", (0, 1, 2))


def test_mixed_units_are_brought_to_one():
    block = copy.deepcopy(MODERN)
    block["coordinateSystems"][1]["axes"][0]["unit"] = "mm"
    geometry = parse_multiscale(block).geometries[0]
    assert (geometry.spacing, geometry.unit) == (pytest.approx((2000, 1, 1)), "micrometer")


def test_too_many_levels_are_refused():
    with pytest.raises(ImageError, match="1 to 64"):
        parse_multiscale(CLASSIC | {"datasets": CLASSIC["datasets"] * 65})
