import numpy as np
import pytest

from brickwalk.backends.reference import apply_prior
from brickwalk.priors.appearance import TIE, Appearance
from brickwalk.priors.guide import Guide, Look
from tests.auto.scenes import NUCLEI, nuclei, segmentation
from tests.volumes import finest


def look(label, middle):
    return Look(label, tuple(np.linspace(middle - 0.1, middle + 0.1, 40)), 0.03)


GUIDE = Guide((look(0, 0.2), look(1, 0.8), look(2, 0.5)), (1.0,), (1.0,), ())
APPEARANCE = Appearance(GUIDE)
IMAGE = np.linspace(0, 1, 101, dtype=np.float32).reshape(1, 1, -1)


def priors(shares):
    """Each label's share of the prior, for the same parent at every intensity."""
    values = np.array([np.full(IMAGE.shape, share) for share in shares.values()], np.float32)[1:]
    return apply_prior(APPEARANCE.prior(tuple(shares), IMAGE[None], (0, 0, 0)), values)[0][:, 0, 0]


@pytest.mark.parametrize("label", [0, 1, 2])
def test_a_safe_lead_holds_at_every_intensity_and_a_smaller_one_does_not(label):
    def wins(lead):
        pairs = [{label: (1 + lead) / 2, rival: (1 - lead) / 2} for rival in {0, 1, 2, 9} - {label}]
        own = [priors(dict(sorted(pair.items())))[sorted(pair).index(label)] for pair in pairs]
        return np.min(own) > 0.5

    assert wins(APPEARANCE.safe_leads[label] + 0.01)
    assert not wins(APPEARANCE.safe_leads[label] - 0.05)


def test_where_no_seed_has_the_intensity_the_parent_is_only_squared():
    assert priors({0: 0.25, 1: 0.75})[1, 50] == pytest.approx(0.9, abs=1e-3)
    assert np.allclose(priors({0: 0.3, 1: 0.7}), priors({0: 0.3, 1: 0.7, 2: 0.0})[:2], atol=1e-6)


def test_no_prior_falls_as_its_label_gains_and_none_holds_against_the_intensity():
    values = np.linspace(0, 1, 21, dtype=np.float32).repeat(101).reshape(1, 1, 21, 101)
    prior = APPEARANCE.prior((0, 1), np.broadcast_to(IMAGE, values.shape), (0, 0, 0))
    _, (background, source) = apply_prior(prior, values)
    leak = background + source
    assert np.diff(source, axis=1).min() >= 0 and np.diff(background, axis=1).max() <= 0
    assert leak[0, 0, 20] == pytest.approx(TIE) and leak[0, 0, 80] < TIE / 20


def test_pruning_changes_no_label():
    image, _, background = nuclei()
    image = np.concatenate([image, np.tile(image[:4], (8, 1, 1))])
    with segmentation(image, NUCLEI[:4], background) as made:
        assert made.update().pruned > 0
        pruned = finest(made)
        made.configure(prune="off")
        assert made.update().solved > 0
        assert np.array_equal(finest(made), pruned)
