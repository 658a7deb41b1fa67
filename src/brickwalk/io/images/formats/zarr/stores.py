"""Where a zarr hierarchy lies: a folder, a zip file, a web server or a bucket."""

import os
import zipfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.attributes import json_object, read_metadata
from brickwalk.io.images.formats.zarr import retrying
from brickwalk.io.images.formats.zarr.chunk_files import chunk_files
from brickwalk.io.images.virtual import Index, VirtualArray

_INDEX_CACHE_BYTES = 16 * 2**20  # for the indices of shards and zips; voxels are cached as tiles


class _Connection:
    """tensorstore's side of a store, which is opened only once something needs it."""

    def __init__(self, place: Path | str) -> None:
        self._place = place

    @cached_property
    def context(self) -> Any:
        import tensorstore as ts

        retrying.limit_stalls()
        retries = {f"{kind}_request_retries": retrying.RETRIES for kind in ("http", "s3", "gcs")}
        return ts.Context({"cache_pool": {"total_bytes_limit": _INDEX_CACHE_BYTES}, **retries})

    @cached_property
    def root(self) -> Any:
        import tensorstore as ts

        context = self.context
        return retrying.promptly(ts.KvStore.open(_spec(self._place), context=context), self._place)

    def array(self, path: str, version: object) -> Any:
        import tensorstore as ts

        spec = {
            "driver": "zarr3" if version == 3 else "zarr",
            "kvstore": (self.root / path).spec(retain_context=True),
            "recheck_cached_data": False,
            "recheck_cached_metadata": False,
        }
        return retrying.promptly(ts.open(spec, read=True, context=self.context), self._place)


@dataclass(frozen=True)
class StorePath:
    """A group or an array in a store."""

    place: Path | str
    connection: _Connection
    archive: zipfile.ZipFile | None = None  # a local zip, whose names may repeat
    path: str = ""

    @classmethod
    def at(cls, place: Path | str) -> "StorePath":
        if isinstance(place, Path) and place.is_file():
            archive = zipfile.ZipFile(place)
            return cls(place, _Connection(place), archive, _top_folder(archive))
        return cls(place, _Connection(place))

    def __str__(self) -> str:
        return f"{self.place}{':' if self.archive else '/'}{self.path}".rstrip(":/")

    @property
    def folder(self) -> Path | None:
        return self.place / self.path if isinstance(self.place, Path) and not self.archive else None

    def __truediv__(self, path: str) -> "StorePath":
        """Paths come from metadata, and must stay inside the store. A leading / means nothing."""
        steps = [step for step in path.replace("\\", "/").split("/") if step not in ("", ".")]
        child = replace(self, path="".join([self.path, *(f"{step}/" for step in steps)]))
        if ".." in steps or "\0" in path or (steps and steps[0].endswith(":")):
            raise ImageError(f"The path {path!r} in {self} leads outside the store.")
        return child

    def json(self, name: str) -> dict[str, Any] | None:
        """None if there is no such file. A failure to read it is an error."""
        text = self._read(name)
        return None if text is None else json_object(text, f"{self}/{name}")

    def _read(self, name: str) -> bytes | None:
        if isinstance(self.place, str):
            found = retrying.promptly(self.connection.root.read(self.path + name), self.place)
            return found.value if found.state == "value" else None
        key = self.path + name
        try:
            with self.archive.open(key) if self.archive else (self.place / key).open("rb") as file:
                return read_metadata(file)
        except (KeyError, FileNotFoundError, NotADirectoryError):
            return None

    def children(self) -> list[str]:
        """Remote stores are not listed: most servers cannot, and buckets take long."""
        if self.folder:
            return [path.name for path in self.folder.iterdir() if path.is_dir()]
        names = self.archive.namelist() if self.archive else []
        inside = [name[len(self.path) :] for name in names if name.startswith(self.path)]
        return list({name.split("/")[0] for name in inside if "/" in name})

    def array(self, metadata: dict[str, Any]) -> Any:
        if self.folder and (local := chunk_files(self.folder, metadata)):
            return local
        try:
            opened = self.connection.array(self.path, metadata.get("zarr_format"))
        except ValueError:
            if isinstance(self.place, str):
                raise
            return self._zarr_python_array()
        return tensor_array(opened, self.place)

    def _zarr_python_array(self) -> Any:
        import zarr  # slower, but it has every codec and filter of numcodecs

        store = zarr.storage.ZipStore(self.place, mode="r") if self.archive else self.place
        return zarr.open_array(store, path=self.path.rstrip("/"), mode="r")


def tensor_array(store: Any, place: Path | str) -> VirtualArray:
    outage = retrying.Outage(place)

    def read(index: Index) -> np.ndarray:
        return outage.sit_out(lambda: store[index].read().result())

    chunks = store.chunk_layout.read_chunk.shape
    return VirtualArray(store.shape, chunks, store.dtype.numpy_dtype, read)


def _is_zip(place: Path | str) -> bool:
    if isinstance(place, Path):
        return place.is_file()
    return urlsplit(place).path.lower().endswith((".zip", ".ozx"))


def _spec(place: Path | str) -> dict[str, Any]:
    base = {"driver": "file", "path": str(place)} if isinstance(place, Path) else _remote(place)
    if _is_zip(place):
        return {"driver": "zip", "base": base}
    return base | {"path": base["path"].rstrip("/") + "/" if base["path"] else ""}


def _remote(url: str) -> dict[str, Any]:
    import tensorstore as ts

    parts = urlsplit(url)
    if parts.scheme in ("http", "https"):
        return {"path": ""} | ts.KvStore.Spec(url).to_json()
    bucket = {"bucket": parts.netloc, "path": parts.path.lstrip("/")}
    if parts.scheme == "gs":
        return {"driver": "gcs", **bucket}
    if parts.scheme != "s3":
        raise ImageError(f"Cannot read {url}: a URL must begin with http, https, s3 or gs.")
    options = {
        "endpoint": os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL"),
        "aws_region": os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION"),
        "aws_credentials": {"type": _credentials()},
    }
    return {"driver": "s3", **bucket, **{key: value for key, value in options.items() if value}}


def _credentials() -> str:
    """Without any, ask anonymously and at once, as public buckets want it."""
    if os.getenv("AWS_NO_SIGN_REQUEST", "").lower() in ("1", "true", "yes"):
        return "anonymous"
    if os.getenv("AWS_ACCESS_KEY_ID"):
        return "environment"
    file = Path(os.getenv("AWS_SHARED_CREDENTIALS_FILE") or Path.home() / ".aws" / "credentials")
    return "default" if os.getenv("AWS_PROFILE") or file.is_file() else "anonymous"


def _top_folder(archive: zipfile.ZipFile) -> str:
    """Zipping a folder puts everything one level down."""
    tops = {"".join(name.partition("/")[:2]) for name in archive.namelist()} - {"__MACOSX/"}
    return top if len(tops) == 1 and (top := tops.pop()).endswith("/") else ""
