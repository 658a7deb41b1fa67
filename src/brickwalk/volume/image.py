"""An image as its file holds it: some channels of one time point, and its place in the world."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from brickwalk.errors import ImageError
from brickwalk.volume.box import Box, Float3, Int3

CONVERT_ADVICE = "`brickwalk convert` writes a copy that is quick to open."


class Blocks(Protocol):
    """A (z, y, x) array that is only ever read in boxes, from any thread."""

    @property
    def shape(self) -> Int3: ...

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def chunks(self) -> Int3 | None:
        """The unit in which reading is paid for, or None if any box costs only its size."""

    def read(self, box: Box) -> np.ndarray:
        """The voxels in native byte order. Raises `ImageError` if they cannot be read."""


@dataclass(frozen=True)
class Geometry:
    """Voxel (z, y, x) has its centre at origin + direction @ (spacing * (z, y, x)).

    Everything is in (z, y, x) order, the world's axes too. For medical formats `patient_space`
    is set, and the world is then DICOM's LPS, so its axes are (S, P, L).
    """

    spacing: Float3 = (1.0, 1.0, 1.0)
    origin: Float3 = (0.0, 0.0, 0.0)
    direction: tuple[Float3, Float3, Float3] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    unit: str | None = None  # as OME-Zarr spells it, such as "micrometer"
    patient_space: bool = False

    @property
    def affine(self) -> np.ndarray:
        """The 4x4 matrix from voxel to world."""
        matrix = np.eye(4)
        matrix[:3, :3] = np.array(self.direction) * self.spacing
        matrix[:3, 3] = self.origin
        return matrix

    @property
    def xyz_affine(self) -> np.ndarray:
        """The same with both in (x, y, z) order, as medical formats have it."""
        order = [2, 1, 0, 3]
        return self.affine[order][:, order]

    @property
    def is_aligned(self) -> bool:
        """Whether each axis runs along the world's own, forwards."""
        return np.allclose(self.direction, np.eye(3), atol=1e-6)

    @property
    def is_sheared(self) -> bool:
        """Whether the axes are not at right angles, as in a CT with a tilted gantry."""
        return not np.allclose(np.transpose(self.direction) @ self.direction, np.eye(3), atol=1e-4)

    def voxel_volume(self, ndim: int = 3) -> float:
        """An area, in 2D."""
        sides = np.array(self.direction)[:, -ndim:]
        slant = np.sqrt(np.linalg.det(sides.T @ sides)) if self.is_sheared else 1
        return float(np.prod(self.spacing[-ndim:]) * slant)

    def changed(self, **parts: ArrayLike) -> "Geometry":
        """With another `spacing`, `origin` or `direction`, which may be arrays."""
        plain: dict[str, Any] = {name: _as_tuples(part) for name, part in parts.items()}
        return replace(self, **plain)

    def coarser(self, factors: ArrayLike) -> "Geometry":
        """That of a level whose voxels each span `factors` voxels of this one."""
        origin = self.affine[:3] @ [*((np.array(factors) - 1) / 2), 1]
        return self.changed(spacing=np.multiply(self.spacing, factors), origin=origin)

    def offset_from(self, finest: "Geometry") -> np.ndarray:
        """Where this level's first voxel has its centre, in voxels of `finest`."""
        return np.linalg.solve(finest.affine[:3, :3], np.subtract(self.origin, finest.origin))


def _as_tuples(values: Any) -> Any:
    return tuple(map(_as_tuples, values)) if np.ndim(values) else float(values)


@dataclass(frozen=True)
class StoredLevel:
    """One level of the file's own pyramid."""

    blocks: Blocks
    geometry: Geometry


def nothing_to_close() -> None:
    """Arrays belong to the caller."""


@dataclass(frozen=True)
class Image:
    """An opened image. A 2D one has `ndim` 2 and is held as a single z plane.

    It can be pickled: a file is then opened again from its location.
    """

    levels: tuple[StoredLevel, ...]  # of the first chosen channel, finest first
    ndim: int = 3
    name: str = "image"
    location: str | None = None  # the absolute path or URL that opens it again; None for an array
    channels: int = 1  # in the source, chosen or not
    timepoints: int = 1
    paths: tuple[Path, ...] = ()  # the local files and folders that hold it
    stamp: str | None = None  # tells apart channels and versions of one source; None if unknown
    format: str = "array"
    axes: str = ""  # the meaning of those of the file's axes that are longer than 1
    timepoint: int = 0
    caution: str | None = None  # what is odd about the file, though it can be read
    size_caution: str | None = None  # the same for its voxel size, until one is given
    alternatives: Mapping[str, str] = field(default_factory=dict, compare=False)  # by location
    # As the file has it, whatever `spacing` was given, with NaN for a size that it does not state.
    stated_geometry: Geometry | None = field(default=None, compare=False)
    # What only some formats have: "nifti forms", "forms differ", "segments" and "paletted".
    header: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    other_channels: tuple["Image", ...] = ()  # see `stack_channels`
    close: Callable[[], None] = field(default=nothing_to_close, compare=False, repr=False)
    # What has been worked out from the voxels. A copy starts empty, since it may read others.
    memo: dict[str, str] = field(default_factory=dict, init=False, compare=False, repr=False)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"close": nothing_to_close, "memo": {}}

    @property
    def shape(self) -> Int3:
        return self.levels[0].blocks.shape

    @property
    def dtype(self) -> np.dtype:
        return self.levels[0].blocks.dtype

    @property
    def doubts(self) -> tuple[str, ...]:
        """What the user should hear before they trust a result."""
        return tuple(filter(None, [self.caution, self.size_caution]))

    @property
    def geometry(self) -> Geometry:
        return self.levels[0].geometry


def stack_channels(images: Sequence[Image]) -> Image:
    """Images of one shape as the channels of one, which lies where the first does."""
    first, *others = channels = [c for image in images for c in split_channels(image)]
    for other in others:
        if other.shape != first.shape:
            raise ImageError(
                f"Channels must have one shape, but {first.name} has {first.shape[-first.ndim :]} "
                f"and {other.name} has {other.shape[-other.ndim :]}. Resample one to the other."
            )
    if not others:
        return images[0]

    def close() -> None:
        for each in dict.fromkeys(image.close for image in images):
            each()

    stamps = [channel.stamp for channel in channels]
    return replace(
        first,
        other_channels=tuple(others),
        location=first.location if all(c.location == first.location for c in others) else None,
        paths=tuple(dict.fromkeys(path for channel in channels for path in channel.paths)),
        stamp=sha256(repr(stamps).encode()).hexdigest()[:32] if all(stamps) else None,
        caution=" ".join(dict.fromkeys(c.caution for c in channels if c.caution)) or None,
        close=close,
    )


def split_channels(image: Image) -> list[Image]:
    if not image.other_channels:
        return [image]
    return [replace(image, other_channels=()), *image.other_channels]
