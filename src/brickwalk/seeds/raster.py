"""Seeds as they land on one box of one level."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from brickwalk.volume.box import Box, Int3


@dataclass(frozen=True)
class Raster:
    """One row for each voxel of the box and each label that seeds it, sorted by both."""

    places: np.ndarray  # int64 (n,): the voxel's flat index in the box
    labels: np.ndarray  # int64 (n,)
    witnesses: np.ndarray  # int64 (n, 3): a full-resolution voxel that the seed really covers

    @classmethod
    def of(cls, witnesses: np.ndarray, labels: np.ndarray, box: Box, factors: Int3) -> "Raster":
        places = np.ravel_multi_index(tuple((witnesses // factors - box.start).T), box.shape)
        _, rows = np.unique(places << 32 | labels, return_index=True)
        return cls(places[rows], labels[rows], witnesses[rows])

    def over(self, other: "Raster") -> "Raster":
        """Both rasters of one box. Where they meet, only this one."""
        if not len(other):
            return self
        free = other[~np.isin(other.places, self.places)]
        both = Raster(
            np.append(self.places, free.places),
            np.append(self.labels, free.labels),
            np.vstack([self.witnesses, free.witnesses]),
        )
        return both[np.argsort(both.places, kind="stable")]

    def __getitem__(self, rows: np.ndarray) -> "Raster":
        return Raster(self.places[rows], self.labels[rows], self.witnesses[rows])

    def __len__(self) -> int:
        return len(self.places)

    @property
    def label_values(self) -> list[int]:
        return distinct(self.labels)

    @property
    def conflicted(self) -> np.ndarray:
        """The rows that share their voxel with another label."""
        shared = np.zeros(len(self) + 1, dtype=bool)
        shared[1:-1] = self.places[1:] == self.places[:-1]
        return shared[1:] | shared[:-1]

    @property
    def digest(self) -> bytes:
        """Equal for equal rasters of one box."""
        if not len(self):
            return b""
        return blake2b(self.witnesses.tobytes() + self.labels.tobytes(), digest_size=12).digest()


def distinct(labels: np.ndarray) -> list[int]:
    """Ascending. Most bricks have a few seeds or none, for which NumPy is the slower."""
    return sorted(set(labels.tolist())) if len(labels) < 256 else np.unique(labels).tolist()


NO_SEEDS = Raster(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 3), np.int64))
