"""The folder beside the output in which a conversion is made, and from which it can go on."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from brickwalk.errors import ExportError, ImageError
from brickwalk.io.lock import FileLock, Taken
from brickwalk.io.output import NotMoved, move_into_place


class Checkpoint:
    """Its journal has a line for the image, one for the plan, and one for each finished task."""

    def __init__(self, target: Path) -> None:
        self._target, self.folder = target, self.folder_for(target)
        self.draft, self._journal = self.folder / "image", self.folder / "brickwalk.journal"
        self._heading = self._plan = ""
        self.done: set[str] = set()

    @staticmethod
    def folder_for(target: Path) -> Path:
        real = target.resolve()
        return real.with_name(f"{real.name}.partial")

    def begin(self, identity: object) -> None:
        """Keep earlier work only if it is known to be of the same image."""
        self._heading = heading = json.dumps(identity)
        journal = self._journal
        lines = journal.read_text(errors="replace").splitlines() if journal.exists() else []
        if identity and lines[:1] == [heading] and self.draft.is_dir():
            self._plan, self.done = "".join(lines[1:2]), set(lines[2:])
        else:
            self._journal.unlink(missing_ok=True)
            if self.draft.exists():
                shutil.rmtree(self.draft)
            self._journal.write_text(heading)
        for leftover in self.folder.glob("*.planes"):
            leftover.unlink()

    def follow(self, plan: object) -> None:
        """Forget the work of another plan: this one rewrites its chunks, and may stop in one."""
        line = json.dumps(plan)
        if line != self._plan:
            self._plan, self.done = line, set()
            self._journal.write_text(f"{self._heading}\n{line}")

    def has_done(self, task: object) -> bool:
        return json.dumps(task) in self.done

    def note_done(self, task: object) -> None:
        with self._journal.open("a") as journal:
            journal.write("\n" + json.dumps(task))  # a line that was cut off matches no task
        self.done.add(json.dumps(task))

    def deliver(self, overwrite: bool) -> None:
        move_into_place(self.draft, self._target, overwrite=overwrite)


@contextmanager
def checkpoint_for(target: Path, identity: object, *, local: bool) -> Iterator[Checkpoint]:
    """The folder stays only while it holds work that another attempt can use."""
    checkpoint = Checkpoint(target)
    lock_file = checkpoint.folder / "brickwalk.lock"
    checkpoint.folder.mkdir(exist_ok=True)
    if any(checkpoint.folder.iterdir()) and not _is_ours(checkpoint.folder):
        raise ExportError(f"Cannot convert to {target}: {checkpoint.folder} is in the way.")
    try:
        lock = FileLock(lock_file)
    except Taken as where:
        raise ExportError(f"Another conversion to {target} is running {where}.") from None
    resumable = False
    try:
        checkpoint.begin(identity)
        yield checkpoint
    except BaseException as error:
        damaged = local and isinstance(error, ImageError)
        has_work = bool(identity and checkpoint.done) and not damaged
        resumable = has_work or isinstance(error, NotMoved)
        raise
    finally:
        ours = lock.held
        lock.release()
        if ours and not resumable:
            shutil.rmtree(checkpoint.folder, ignore_errors=True)


def _is_ours(folder: Path) -> bool:
    return any((folder / f"brickwalk.{kind}").is_file() for kind in ("journal", "lock"))
