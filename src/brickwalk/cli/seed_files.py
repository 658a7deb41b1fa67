"""The seed files of a command, and how they get into a project that may have seen them before."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

from brickwalk.cli.terminal import say
from brickwalk.errors import SeedError
from brickwalk.io.images import Location, can_open
from brickwalk.io.seeds import read_seeds
from brickwalk.seeds.seed import Seed
from brickwalk.segmentation import Segmentation

Paths = list[Path] | None


def labelled_files(
    seeds: Paths, numbered: list[str] | None, foreground: Paths, background: Paths
) -> list[tuple[Path, int | None]]:
    """In the order in which they apply."""
    files: list[tuple[Path, int | None]] = [(path, None) for path in seeds or ()]
    for pair in numbered or ():
        number, _, path = pair.partition("=")
        if not (number.isdecimal() and path):
            raise SeedError(f"--label takes a number and a file, such as 2=liver.csv: {pair!r}")
        files.append((Path(path), int(number)))
    files += [(path, 1) for path in foreground or ()] + [(path, 0) for path in background or ()]
    return [(path.expanduser(), label) for path, label in files]


@dataclass(frozen=True)
class SeedFiles:
    labelled: list[tuple[Path, int | None]]  # None where the file has its own labels
    physical: bool
    background_value: int | None

    @property
    def paths(self) -> list[Path]:
        """The files themselves, without what a label image may have after its name."""
        return [Location.parse(p).path if can_open(p) else p for p, _ in self.labelled]

    def load_into(self, segmentation: Segmentation) -> None:
        """Each file takes the place of what it gave before. Other seeds in the project stay."""
        tags = [_tag(path, segmentation.project) for path, _ in self.labelled]
        new = [
            replace(seed, tag=tag)
            for (path, label), tag in zip(self.labelled, tags, strict=True)
            for seed in self._read(path, label, segmentation)
        ]
        known = segmentation.seeds
        contents = [_content(seed) for seed in new] if known else []
        repeated = set(contents)
        old = [seed for seed in known if seed.tag in tags or _content(seed) in repeated]
        if not (segmentation.status.start or segmentation.locked):
            _check_labels({seed.label for seed in {*known, *new}.difference(old)} - {None})
        if old and [_content(seed) for seed in old] == contents:
            return
        with segmentation.edit():
            for seed in old:
                segmentation.remove(seed.id)
            segmentation.add_seeds(new)

    def _read(self, path: Path, label: int | None, segmentation: Segmentation) -> list[Seed]:
        image, background = segmentation.image, self.background_value
        seeds = read_seeds(path, image, label=label, physical=self.physical, background=background)
        if not seeds:
            say(f"Warning: {path} holds no seeds.")
        return seeds


def _tag(path: Path, project: Path) -> str:
    """Relative, so that it stays the same when the two are moved together."""
    path = path.resolve()
    name = Path(os.path.relpath(path, project)) if path.drive == project.drive else path
    return "file:" + name.as_posix().encode(errors="backslashreplace").decode()


def _content(seed: Seed) -> Hashable:
    return seed.kind, seed.label, seed.radius, seed.plane, sha256(seed.vertices.tobytes()).digest()


def _check_labels(labels: set[int | None]) -> None:
    if not labels:
        raise SeedError("There are no seeds. Give --seeds, or --foreground and --background.")
    if len(labels) == 1:
        missing = "an object (--foreground)" if 0 in labels else "the background (--background)"
        raise SeedError(
            f"All seeds have label {labels.pop()}, and at least two labels are needed. "
            f"Add seeds of another, such as {missing}."
        )
