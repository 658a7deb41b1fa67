"""How right the answer is with default settings, and how few seeds it takes."""

from statistics import mean

import numpy as np

from benchmarks import cases, peers, phantoms, user
from benchmarks.cases import PROTOCOLS, Case
from benchmarks.harness import Table, best_seconds
from brickwalk import Segmentation, auto
from brickwalk.volume.cache import Cache

PLAIN = {"weights": "local"}
DEVELOPED = "The method was developed on these."
NOISES = (0.03, 0.1, 0.3)
KINDS = (phantoms.spheres, phantoms.vessels)
PEERS = ("watershed", "GrowCut")  # scikit-image's walker takes minutes a case; `speed` has it
SMALL = 1_700_000  # voxels; the simulated user works on whole volumes


def run(quick: bool) -> list[Table]:
    if quick:
        case = _as_case(phantoms.spheres, 50, 0.1)
        return [
            beside_peers("A phantom", "", [case], PEERS[:1]),
            large_phantoms(50, NOISES[:1]),
            simulated_user([case], (2, 3)),
            suggestions([case]),
            learning_cost(case, (64,)),
        ]
    small = [_as_case(kind, 100, noise) for kind in KINDS for noise in NOISES]
    tables = [
        large_phantoms(1000, NOISES),
        beside_peers(
            "Small phantoms", f"The same at 100^3, which the peers can hold. {DEVELOPED}", small
        ),
    ]
    return [*real_cases(), *tables] if cases.names() else tables


def real_cases() -> list[Table]:
    listed = {way: [cases.load(name, way) for name in cases.names()] for way in PROTOCOLS}
    small = [case for case in listed["clicks"] if case.image.size <= SMALL]
    return [
        *(
            beside_peers(f"Real cases: {way}", f"With the fixed seeds. {DEVELOPED}", listed[way])
            for way in listed
        ),
        simulated_user(small, (2, 3, 5, 10, 15, 20)),
        suggestions([case for way in listed for case in listed[way] if case.image.size <= SMALL]),
        learning_cost(cases.load("ct_liver", "clicks"), (256, 1024, 4096)),
    ]


def beside_peers(title: str, method: str, chosen: list[Case], names=PEERS) -> Table:
    scores = [
        [_dice(case), _dice(case, **PLAIN), *(peers.dice(name, case) for name in names)]
        for case in chosen
    ]
    means = [mean(column) for column in zip(*scores, strict=True)]
    rows = zip([*(case.name for case in chosen), "**mean**"], [*scores, means], strict=True)
    return Table(
        title,
        f"Dice. {method}",
        ["case", "default", "plain", *names],
        [[name, *map(_shown, row)] for name, row in rows],
    )


def large_phantoms(size: int, noises: tuple[float, ...]) -> Table:
    return Table(
        "The paper's phantoms",
        f"Dice at {size}^3 with the paper's seeds and default settings. The contrast is 0.4. "
        + DEVELOPED,
        ["phantom", *(f"noise {noise}" for noise in noises)],
        [
            [kind.__name__, *(f"{_phantom_dice(kind(size, noise)):.5f}" for noise in noises)]
            for kind in KINDS
        ],
    )


def simulated_user(chosen: list[Case], counts: tuple[int, ...]) -> Table:
    rows = []
    for name, settings in (("default", {}), ("plain", PLAIN)):
        curves = np.array([_clicking(case, counts[-1], **settings) for case in chosen])
        rows.append([name, *(_shown(curves[:, count - 2].mean()) for count in counts)])
    return Table(
        "From 2 to 20 clicks",
        "One click goes to the middle of the object, one to that of the background, and each next "
        f"one to that of the largest error. Mean Dice of the {len(chosen)} smallest cases. "
        + DEVELOPED,
        ["settings", *(f"{count} clicks" for count in counts)],
        rows,
    )


def suggestions(chosen: list[Case]) -> Table:
    gains: dict[str, list[list[float]]] = {}
    random = np.random.default_rng(101)
    for case in chosen:
        with user.seeded(case) as segmentation:
            before, row = case.dice(user.solved(segmentation)), []
            for points in (
                segmentation.suggest(10),
                random.integers(case.image.shape, size=(10, 3)),
            ):
                user.click(segmentation, case.truth, points)
                row.append(case.dice(user.solved(segmentation)) - before)
                segmentation.undo()
        gains.setdefault(case.protocol, []).append(row)
    return Table(
        "Suggested seeds",
        "The mean gain in Dice from ten more clicks, labelled from the reference, on those cases. "
        + DEVELOPED,
        ["after", "at `suggest(10)`", "at random places"],
        [[way, *(f"{gain:+.4f}" for gain in np.mean(rows, 0))] for way, rows in gains.items()],
    )


def learning_cost(case: Case, sizes: tuple[int, ...]) -> Table:
    def solve_plainly() -> None:
        with user.seeded(case, workers=1, **PLAIN) as segmentation:
            segmentation.update()

    unit = best_seconds(solve_plainly)
    rows = [[case.name, _learning_seconds(user.seeded(case)) / unit]]
    for size in sizes:
        phantom = phantoms.spheres(size, 0.1)
        rows.append([f"spheres, {size}^3", _learning_seconds(_seeded(phantom)) / unit])
    return Table(
        "The cost of learning",
        "The best of three times, with the levels built, over that of one plain solve of "
        f"{case.name}. Both use one thread.",
        ["volume", "plain solves"],
        rows,
    )


def _learning_seconds(segmentation: Segmentation) -> float:
    with segmentation:
        state = segmentation._engine.state
        engine, seeds = state.resources, segmentation._engine.work.seeds(state)
        engine.pyramid.prepare()
        return best_seconds(
            lambda: auto.learn(engine.pyramid, seeds, engine.settings, engine.backend, Cache(0))
        )


def _dice(case: Case, **settings) -> float:
    with user.seeded(case, **settings) as segmentation:
        return case.dice(user.solved(segmentation))


def _clicking(case: Case, count: int, **settings) -> list[float]:
    first = [user.click_in(case.truth, 1), user.click_in(~case.truth, 0)]
    with Segmentation(case.image, case.spacing, **settings) as segmentation:
        steps = user.corrections(user.tool(segmentation), case.truth, case.spacing, first, count, 1)
        return [step.dice for step in steps]


def _seeded(phantom: phantoms.Phantom) -> Segmentation:
    segmentation = Segmentation(phantom.levels)
    for label in (0, 1):
        segmentation.add_points(phantom.points[phantom.labels == label], label)
    return segmentation


def _phantom_dice(phantom: phantoms.Phantom) -> float:
    with _seeded(phantom) as segmentation:
        found = sum(row["voxels"] for row in segmentation.measure() if row["label"])
        return phantom.dice(segmentation.labels[0], found)


def _as_case(kind, size: int, noise: float) -> Case:
    phantom = kind(size, noise)
    name, image = f"{kind.__name__}, noise {noise}", phantom.levels[0][:]
    return Case(name, "clicks", image, (1, 1, 1), phantom.truth(), phantom.points, phantom.labels)


def _shown(dice: float) -> str:
    return f"{dice:.3f}"
