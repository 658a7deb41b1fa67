"""From seeds to labels, beside the tools that people use today."""

from functools import partial
from time import perf_counter

import numpy as np

from benchmarks import cases, peers, phantoms
from benchmarks.harness import Goal, Table, best_seconds
from benchmarks.labelling import clicked, head

PEERS = {"scikit-image": peers.walker, "GrowCut": peers.growcut}
CROP = 192


def run(quick: bool) -> list[Table | Goal]:
    small = _small_case()
    peers.growcut(small)  # ITK loads its modules on first use
    if quick or not cases.data_folder():
        return [_race("Small spheres", small, "Generated.", list(PEERS))]
    liver = (
        "50 clicks on the liver and 200 elsewhere, from an array in memory to an array of labels. "
        "scikit-image runs `cg_j`, and GrowCut is ITK's."
    )
    brain = (
        f"Likewise for the middle {CROP}³ of a T1 scan. It has no reference, so Dice is against "
        "its smoothed brighter half, from which the clicks are drawn. scikit-image takes minutes, "
        "and is left out."
    )
    race = _race("CT liver", cases.load("ct_liver", "clicks"), liver, list(PEERS))
    goals = [
        Goal(f"[the CT liver](#ct-liver): {row[0]}'s time over ours", row[-1], "at least", target)
        for row, target in zip(race.rows, (250, 30), strict=False)
    ]
    return [race, _race("MRI head", head(CROP), brain, ["GrowCut"]), *goals]


def _race(title: str, case: cases.Case, method: str, rivals: list[str]) -> Table:
    rows = []
    for name in rivals:
        start = perf_counter()
        labels = PEERS[name](case)
        rows.append([name, perf_counter() - start, case.dice(labels)])
    score = case.dice(_segment(case))
    rows.append(["Brickwalk", best_seconds(partial(_segment, case), 5), score])
    rows = [[*row, row[1] / rows[-1][1]] for row in rows]
    return Table(title, method, ["tool", "seconds", "Dice", "times Brickwalk's time"], rows)


def _segment(case: cases.Case) -> np.ndarray:
    with clicked(case) as segmentation:
        segmentation.update()
        return np.asarray(segmentation.labels[0])


def _small_case() -> cases.Case:
    phantom = phantoms.spheres(32, 0.03)
    image, truth = np.asarray(phantom.levels[0]), phantom.truth()
    clicks = cases.clicks(truth, np.random.default_rng(0))
    return cases.Case("generated", "clicks", image, (1.0, 1.0, 1.0), truth, *clicks)
