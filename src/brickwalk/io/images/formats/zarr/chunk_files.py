"""The common kind of zarr array: local, one file a chunk, one compressor.

Decoding on the calling thread is quicker than tensorstore's pool, and needs no memory beyond
one chunk. Chunks that were left out, or hold one value, cost next to nothing. Nor is tensorstore
imported, which can take a second.
"""

import struct
from dataclasses import dataclass, field
from functools import cache
from io import FileIO
from math import prod
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np

from brickwalk.errors import ImageError, reason
from brickwalk.io.images.virtual import chunks_under
from brickwalk.volume.pooling import is_constant

_COMPRESSORS = ("blosc", "zstd", "gzip", "zlib")
_MOST_CONSTANTS = 4
_KEYS = {"zarr_format", "node_type", "shape", "data_type", "fill_value", "codecs", "attributes"}
_KEYS |= {"chunk_grid", "chunk_key_encoding", "dimension_names"}


@dataclass(frozen=True)
class ChunkFiles:
    folder: Path
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    fill: Any
    prefix: str
    separator: str
    compressor: str | None
    order: Any = "C"
    _constants: dict[bytes, np.ndarray] = field(default_factory=dict)  # by their encoded form

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        shape = tuple(part.stop - part.start for part in index)
        block, constants = None, []
        for numbers, into, out_of in chunks_under(index, self.chunks):
            name = self.prefix + self.separator.join(map(str, numbers))
            chunk = self._chunk(f"{self.folder}/{name}")
            if chunk.ndim == 0:
                constants.append((into, chunk))
            elif chunk.shape == chunk[out_of].shape == shape:
                return chunk
            else:
                block = np.empty(shape, self.dtype) if block is None else block
                block[into] = chunk[out_of]
        if block is None and len({value.tobytes() for _, value in constants}) == 1:
            return np.broadcast_to(constants[0][1], shape)
        block = np.empty(shape, self.dtype) if block is None else block
        for into, value in constants:
            block[into] = value
        return block

    def _chunk(self, path: str) -> np.ndarray:
        """A chunk of one value comes as that value."""
        try:
            with FileIO(path) as file:  # quicker than a Path with a buffer
                data = file.readall()
        except FileNotFoundError:
            if Path(path).is_symlink() or not self.folder.is_dir():
                raise ImageError(f"The chunk {path} was moved, or its disk is gone.") from None
            return np.array(self.fill, self.dtype)
        tiny = len(data) < prod(self.chunks) * self.dtype.itemsize // 50
        if tiny and data in self._constants:
            return self._constants[data]
        try:
            chunk = self._decode(data)
        except Exception as error:  # each codec has its own
            raise ImageError(f"The chunk {path} is damaged or cut off: {reason(error)}") from error
        if tiny and len(self._constants) < _MOST_CONSTANTS and is_constant(chunk):
            return self._constants.setdefault(data, np.array(chunk.flat[0], self.dtype))
        return chunk

    def _decode(self, data: bytes) -> np.ndarray:
        if self.compressor == "blosc":
            _check_blosc(data, prod(self.chunks) * self.dtype.itemsize)
        if self.compressor:
            data = _codec(self.compressor).decode(data)
        return np.frombuffer(data, self.dtype).reshape(self.chunks, order=self.order)


@cache
def _codec(name: str) -> numcodecs.abc.Codec:
    return numcodecs.get_codec({"id": name})


def _check_blosc(data: bytes, nbytes: int) -> None:
    """The decoder trusts the header, and would read past the end of a file that is cut off."""
    unpacked, packed = struct.unpack_from("<4xI4xI", data.ljust(16, b"\0"))
    if unpacked != nbytes or packed > len(data):
        raise ValueError("its length does not match its header")


def chunk_files(folder: Path, metadata: dict[str, Any]) -> ChunkFiles | None:
    """None for any other kind of array, and for doubtful metadata, which tensorstore judges."""
    try:
        files = {2: _version_2, 3: _version_3}[metadata["zarr_format"]](folder, metadata)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return None
    return files if files and _is_sound(files) else None


def _version_2(folder: Path, metadata: dict[str, Any]) -> ChunkFiles | None:
    name = str(metadata["compressor"]["id"]) if metadata.get("compressor") else None
    if metadata.get("filters"):
        return None
    # Early OME-Zarr writers nested their chunks without saying so.
    separator = metadata.get("dimension_separator") or ("/" if (folder / "0").is_dir() else ".")
    shape, chunks = tuple(metadata["shape"]), tuple(metadata["chunks"])
    dtype, order = np.dtype(metadata["dtype"]), metadata["order"]
    if dtype.str[1:] != metadata["dtype"][1:]:
        return None
    fill = _fill(metadata.get("fill_value") or 0, dtype)
    return ChunkFiles(folder, shape, chunks, dtype, fill, "", separator, name, order)


def _version_3(folder: Path, metadata: dict[str, Any]) -> ChunkFiles | None:
    (first, *others), encoding = metadata["codecs"], metadata["chunk_key_encoding"]
    if (
        any(value for key, value in metadata.items() if key not in _KEYS)
        or (_name(first), _name(metadata["chunk_grid"])) != ("bytes", "regular")
        or len(others) > 1
        or np.dtype(metadata["data_type"]).name != metadata["data_type"]
    ):
        return None
    dtype = np.dtype(metadata["data_type"])
    endian = _option(first, "endian", "little" if dtype.itemsize == 1 else None)
    dtype = dtype.newbyteorder({"little": "<", "big": ">"}[endian])
    default = {"default": True, "v2": False}[_name(encoding)]
    separator = _option(encoding, "separator", "/" if default else ".")
    prefix, compressor = f"c{separator}" * default, str(_name(others[0])) if others else None
    shape, chunks = metadata["shape"], _option(metadata["chunk_grid"], "chunk_shape", None)
    fill = _fill(metadata["fill_value"], dtype)
    return ChunkFiles(folder, (*shape,), (*chunks,), dtype, fill, prefix, separator, compressor)


def _fill(value: Any, dtype: np.dtype) -> np.ndarray:
    fill = np.array(value, dtype)  # "NaN" and "Infinity" too
    if value is None or fill.ndim or (dtype.kind != "f" and fill != value):
        raise ValueError(value)
    return fill


def _is_sound(files: ChunkFiles) -> bool:
    sizes = (*files.shape, *files.chunks)
    return (
        len(files.shape) == len(files.chunks)
        and all(type(size) is int and 0 < size < 2**40 for size in sizes)
        and files.dtype.kind in "biuf"
        and files.dtype.itemsize <= 8
        and files.compressor in (None, *_COMPRESSORS)
        and files.separator in (".", "/")
        and files.order in ("C", "F")
    )


def _name(extension: Any) -> str:
    return extension if isinstance(extension, str) else extension["name"]


def _option(extension: Any, key: str, default: Any) -> Any:
    options = {} if isinstance(extension, str) else extension.get("configuration", {})
    return options.get(key, default)
