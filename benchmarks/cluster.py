"""What a brick costs the coordinator of a cluster, and what follows for a very large volume."""

import tempfile
import time
import tracemalloc
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.harness import Goal, Table
from benchmarks.loopback import LoopbackCluster
from benchmarks.phantoms import Phantom, spheres
from brickwalk import Segmentation
from brickwalk.hierarchy.tree import Tree
from brickwalk.volume.cache import Cache

HUGE_BRICKS = 100e12 / 2 / 32**3  # 100 TB of 16-bit voxels
WORKERS = 50


@dataclass(frozen=True)
class Costs:
    """Seconds of CPU and bytes, for each solved brick."""

    bricks: int
    worker: float
    coordinator: float
    scheduler: float
    sent: float
    received: float
    stored: float
    held: float


def run(quick: bool) -> list[Table | Goal]:
    size, brick_sizes = (128, [32]) if quick else (2048, [32, 64])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with closing(LoopbackCluster(folder, workers=1 if quick else 2)) as cluster:
            if not quick:  # loads the kernels everywhere
                measure(cluster, spheres(256, 0.1), 32, folder / "warm-up")
            phantom = spheres(size, 0.1)
            costs = {n: measure(cluster, phantom, n, folder / str(n)) for n in brick_sizes}
    work = "[worker cores that one coordinator feeds](gpu-and-cluster.md#the-cost-of-one-brick)"
    fed = Goal(work, costs[32].worker / costs[32].coordinator, "at least", 100)
    return [per_brick(costs, size), huge_volume(costs[32]), fed]


def measure(cluster: LoopbackCluster, phantom: Phantom, brick_size: int, project: Path) -> Costs:
    def clocks() -> list[float]:
        scheduler, *workers = (
            sum(psutil.Process(process.pid).cpu_times()[:2])
            for process in (cluster.scheduler, *cluster.workers)
        )
        return [sum(workers), time.process_time(), scheduler]

    settings = {"scheduler": cluster.address, "brick_size": brick_size, "backend": "cpu"}
    with Segmentation(phantom.levels, project=project, **settings) as segmentation:
        for label in (0, 1):
            segmentation.add_points(phantom.points[phantom.labels == label], label)
        before = clocks()
        solved = segmentation.update().solved
        seconds = [now - then for now, then in zip(clocks(), before, strict=True)]
        engine = segmentation._engine
        traffic, held = (
            engine.state.resources.executor.traffic,
            _bytes_held(engine.work.traversal.tree),
        )
    stored = sum(file.stat().st_size for file in project.iterdir() if file.is_file())
    totals = *seconds, traffic.sent, traffic.received, stored, held
    return Costs(solved, *(total / solved for total in totals))


def _bytes_held(tree: Tree) -> int:
    """The memory of the tree's index, found by loading it once more."""
    tracemalloc.start()
    try:
        _loaded = Tree(tree.grid, tree._store, Cache(0))
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def per_brick(costs: dict[int, Costs], size: int) -> Table:
    figures = {
        "bricks solved": lambda c: c.bricks,
        "worker, ms": lambda c: c.worker * 1e3,
        "coordinator, ms": lambda c: c.coordinator * 1e3,
        "scheduler, ms": lambda c: c.scheduler * 1e3,
        "sent to a worker, kB": lambda c: c.sent / 1e3,
        "received, kB": lambda c: c.received / 1e3,
        "in the project, kB": lambda c: c.stored / 1e3,
        "in the coordinator's memory, kB": lambda c: c.held / 1e3,
        "worker cores that the coordinator can feed": lambda c: c.worker / c.coordinator,
    }
    return Table(
        "The cost of one brick",
        f"A first solve of {size}^3 spheres with noise 0.1, on a scheduler and "
        "CPU workers on loopback. Times are each process's CPU time over the solved bricks, so "
        "they include pruning and dask's idling. The last row is the workers' time over the "
        "coordinator's. The phantom is computed: reading a real image adds to the workers' time.",
        ["per solved brick", *(f"`brick_size={size}`" for size in costs)],
        [[name, *map(figure, costs.values())] for name, figure in figures.items()],
    )


def huge_volume(costs: Costs) -> Table:
    def row(share: float) -> list:
        bricks = share * HUGE_BRICKS
        hours = bricks / 3600
        return [
            f"{share:.1%}",
            bricks / 1e6,
            hours * costs.worker,
            hours * max(costs.worker / WORKERS, costs.coordinator),
            *(bricks * size / 1e9 for size in (costs.sent + costs.received, costs.stored)),
            bricks * costs.held / 1e9,
        ]

    return Table(
        "100 TB, on paper",
        f"Not measured: the first column above, times a share of the {HUGE_BRICKS / 1e9:.1f} "
        "billion bricks of a 16-bit volume. Only bricks that an object's surface crosses are "
        f"solved. The hours on {WORKERS} cores are never fewer than the coordinator's own.",
        [
            "bricks solved",
            "millions",
            "worker core-hours",
            f"hours on {WORKERS} cores",
            "traffic, GB",
            "project, GB",
            "coordinator's memory, GB",
        ],
        [row(share) for share in (0.001, 0.01, 0.1)],
    )
