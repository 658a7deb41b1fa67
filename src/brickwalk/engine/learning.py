"""When `auto` learns from the seeds, and what it then chooses."""

from typing import Any

from brickwalk import auto
from brickwalk.engine.state import EngineState
from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.traversal import Traversal
from brickwalk.priors.guide import is_outdated
from brickwalk.project.choices import Choices

NEW_MODEL = (
    "This work was begun with Brickwalk 0.1. It is now solved with a newer model, so the labels "
    "may differ from those that you saw. Your seeds and their history are unchanged."
)


def is_due(state: EngineState, traversal: Traversal) -> bool:
    """What release 0.1 has solved is kept for as long as nothing more has to be."""
    choices, levels, seeds = state.choices, state.resources.pyramid.levels, traversal.seeds
    if seeds.are_spent or seeds.annotation.start:
        return False
    if is_outdated(choices.in_force.guide):
        return not traversal.settled or choices.basis is None
    return choices.automatic and (
        auto.is_due(choices.basis, seeds, levels) or _moved_on(choices.basis, seeds)
    )


def _moved_on(basis: dict[str, Any], seeds: ConfinedSeeds) -> bool:
    """What was learnt in another region, or from objects that are all locked, says little."""
    taught = any(seed.label and seed.id <= basis["last"] for seed in seeds.seeds)
    return basis.get("crop") != seeds.crop or bool(seeds.annotation.locked and not taught)


def learnt(state: EngineState, seeds: ConfinedSeeds) -> Choices:
    choices, resources = state.choices, state.resources
    settings = auto.learn(
        resources.pyramid, seeds, choices.asked, resources.backend, resources.cache
    )
    return choices.having_learnt(settings, auto.basis_of(seeds) | {"crop": seeds.crop})
