"""What the traversal remembers of a solved brick, so that it seldom needs the brick's voxels."""

from dataclasses import dataclass

import numpy as np

NO_VERDICTS = np.empty((0, 2), np.int64)
NO_STARTS = np.empty((0, 3), np.int64)


@dataclass(slots=True, eq=False)
class Node:
    seeds: bytes  # the digest of the raster that it was solved with
    label: int  # of all its voxels, or MIXED
    slack: int  # how far its parent's values may move before its labels are in doubt
    verdicts: np.ndarray  # int64 (dependents, 2): each zone's label or MIXED, and the least lead
    starts: np.ndarray  # int64 (n, 3): a piece of a strand, its label here, and if on all of it
    followed: bool  # whether strands were among its seeds
    drift: int = 0  # a bound on how far its parent's values have moved since
    tally: np.ndarray | None = None  # its measurements, once somebody has asked
