"""Arrays that the caller already has."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.axes import guess_axes, named_axes
from brickwalk.io.images.dataset import Dataset
from brickwalk.io.images.formats.zarr.chunk_files import chunk_files


def read(source: Any) -> Dataset:
    """From one array, or from several that are one image at falling resolution."""
    arrays = [source] if _is_array(source) else _levels(source)
    for finer, coarser in pairwise(arrays):
        same_axes = len(finer.shape) == len(coarser.shape)
        if not same_axes or np.greater(coarser.shape, finer.shape).any():
            raise ImageError(
                f"A pyramid goes from fine to coarse, but {tuple(coarser.shape)} follows "
                f"{tuple(finer.shape)}."
            )
    if len(arrays) > 1 and tuple(arrays[0].shape) == tuple(arrays[1].shape):
        raise ImageError(
            "A list of arrays is taken for a pyramid, finest first, but these have one shape. "
            "Stack slices or channels into one array."
        )
    first = arrays[0]
    axes = named_axes(getattr(first, "dims", None), len(first.shape))  # as xarray has them
    paths = [path.absolute() for array in arrays for path in _backing_files(array)]
    axes = axes or guess_axes(first.shape, first.dtype)
    return Dataset("array", axes, list(map(_unwrapped, arrays)), paths=paths)


def _unwrapped(array: Any) -> Any:
    """The same voxels by a shorter way: dask and zarr-python take milliseconds for any box."""
    original = _dask_originals(array).get(f"original-{getattr(array, 'name', '')}")
    if _zarr_folder(original):
        array = original
    if not (folder := _zarr_folder(array)) or array.dtype.kind not in "buif":
        return array
    file = folder / ("zarr.json" if array.metadata.zarr_format == 3 else ".zarray")
    return (file.is_file() and chunk_files(folder, json.loads(file.read_bytes()))) or array


def _dask_originals(array: Any) -> dict[str, Any]:
    """The arrays that `dask.array.from_array` was given."""
    layers = getattr(getattr(array, "dask", None), "layers", {})
    return {name: layers[name][name] for name in layers if str(name).startswith("original-")}


def _zarr_folder(array: Any) -> Path | None:
    store: Any = getattr(array, "store", None)
    return Path(store.root, array.path).absolute() if type(store).__name__ == "LocalStore" else None


def _backing_files(array: Any) -> Iterator[Path]:
    """Where a zarr, HDF5 or memory-mapped array lies, so that no export goes there."""
    places = (
        _zarr_folder(array),
        getattr(getattr(array, "store", None), "path", None),
        getattr(getattr(array, "file", array), "filename", None),
    )
    yield from (Path(place) for place in places if isinstance(place, str | Path))
    inner = array.base if isinstance(array, np.ndarray) else None
    for source in (inner, *_dask_originals(array).values()):
        if source is not None:
            yield from _backing_files(source)


def _is_array(candidate: Any) -> bool:
    # napari's multiscale data has a shape too, but is a sequence of levels.
    needed = ("shape", "dtype", "__getitem__")
    return all(hasattr(candidate, name) for name in needed) and not hasattr(candidate, "shapes")


def _levels(source: Any) -> list[Any]:
    levels = list(source) if isinstance(source, list | tuple) or hasattr(source, "shapes") else []
    if not levels or not all(map(_is_array, levels)):
        raise ImageError(
            "An image is a path, a URL, an array, or a list of arrays from fine to coarse, "
            f"and this {type(source).__name__} is none of them."
        )
    return levels
