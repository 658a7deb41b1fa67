"""Where an output may go, and how it gets there whole or not at all."""

import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from brickwalk.errors import ExportError, cause_of

# On Windows a virus scanner or an indexer holds new files for a moment, which stops a rename.
RENAME_WAITS = (0.05, 0.2, 0.75, 2.0)


class NotMoved(ExportError):
    """The output is finished but could not be given its name. It is kept where it was made."""


def local_path(path: str | os.PathLike[str]) -> Path:
    """An absolute path with its links left as they are."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ExportError(f"An output must be a path: {path!r}")
    if "://" in str(path):
        raise ExportError(f"Cannot write to {path}: an output must be a local path.")
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's raises for ~nobody)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the file system into an error that names `path` and the cause."""
    try:
        yield
    except OSError as error:
        raise ExportError(f"Cannot write {path}: {cause_of(error)}.") from error


def new_folder(parent: Path, pattern: str, *, private: bool = False) -> Path:
    """Make a folder whose name is `pattern` with a random part for its `{}`.

    Not `mkdtemp`: on Windows what is made inside its folder stays closed to colleagues after it
    is moved out, and it takes a refusal for a name that is in use, and tries two billion more.
    """
    folder = parent / pattern.format(secrets.token_hex(4))
    folder.mkdir(0o700 if private else 0o777)
    return folder


def refuse_overlap(path: Path, keep: Iterable[Path], what: str, *, inside: bool = False) -> None:
    """Refuse a `path` that is one of `keep`, holds one or, unless allowed, lies `inside` one.

    Files are compared by identity, which sees through links, mounts and letter case.
    """
    real = Path(os.path.realpath(path))
    own = _identity(real)
    around = set() if inside else {_identity(parent) for parent in real.parents}
    for kept in keep:
        identity = _identity(kept)
        if identity is None:
            continue
        if identity == own:
            relation = "is"
        elif identity in around:
            relation = "lies inside"
        elif own and real.is_dir() and own in map(_identity, _holders(kept)):
            relation = "holds"
        else:
            continue
        raise ExportError(f"Will not write {path}: it {relation} {what} {kept}.")


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Refuse a path that is taken, or whose folder cannot be written."""
    with writing(path):
        _refuse_existing(path, overwrite)
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir():
            raise ExportError(f"Cannot write {path}: there is no folder {folder}.")
        new_folder(folder, ".brickwalk-{}").rmdir()


def check_file(path: Path, *, overwrite: bool) -> None:
    """As `check_writable`, for an output that is one file."""
    with writing(path):
        if path.exists() and not path.is_file():
            raise ExportError(f"Will not replace {path}: it is a folder or a device, not a file.")
    check_writable(path, overwrite=overwrite)


@contextmanager
def staged(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Give a place at which to make a file or folder, and move that to `path` if all goes well."""
    with writing(path):
        folder = new_folder(Path(os.path.realpath(path)).parent, ".brickwalk-{}.partial")
        draft, kept = folder / "new", False
        try:
            yield draft
            try:
                move_into_place(draft, path, overwrite=overwrite)
            except NotMoved:
                kept = True
                raise
        finally:
            if not kept:
                shutil.rmtree(folder, ignore_errors=True)


def move_into_place(draft: Path, path: Path, *, overwrite: bool) -> None:
    """Give a finished file or folder its name. If that fails, it and what is at `path` remain."""
    real = Path(os.path.realpath(path))
    old = real.with_name(f".brickwalk-{secrets.token_hex(4)}.old")
    kept = f"The finished output is kept as {draft}."
    if draft.is_file():
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
    try:
        _refuse_existing(path, overwrite)
        try:
            if not draft.is_file() and real.exists():
                _rename(real, old)  # a folder cannot be replaced in one step
            _rename(draft, real)
        finally:
            if old.exists() and not real.exists():
                _rename(old, real)
    except ExportError as error:
        raise NotMoved(f"{error} {kept}") from None
    except OSError as error:
        cause = cause_of(error)
        if isinstance(error, PermissionError):
            cause = "another program has it open, or you may not replace it"
        earlier = f" The earlier one is {old}." if old.exists() else ""
        raise NotMoved(f"Cannot write {path}: {cause}. {kept}{earlier}") from error
    shutil.rmtree(old, ignore_errors=True)


def _rename(source: Path, target: Path) -> None:
    for seconds in RENAME_WAITS:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(seconds)
    source.replace(target)


def _refuse_existing(path: Path, overwrite: bool) -> None:
    if not overwrite and (path.is_symlink() or path.exists()):
        raise ExportError(f"{path} already exists. Choose another name, or ask for overwrite.")


def _holders(path: Path) -> set[Path]:
    """The folders whose removal would take `path`, or the link to it, with them."""
    folder = Path(os.path.realpath(path.absolute().parent))
    return {folder, *folder.parents, *Path(os.path.realpath(path)).parents}


def _identity(path: Path) -> tuple[int, int] | str | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number every file 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
