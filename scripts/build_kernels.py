"""The build back end: hatchling's, with the usual kernels compiled into each wheel.

They fit this system, Python and numba. Elsewhere they are ignored, and their list says what to
compile side by side. If compiling fails, the wheel is built without either.
"""

import os
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

from hatchling.build import *  # noqa: F403
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parents[1]


def get_requires_for_build_wheel(config_settings: dict | None = None) -> list[str]:
    """A hook's own requirements would be installed for an editable build too."""
    return tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]


class Kernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        if version == "editable":
            return
        self.folder = TemporaryDirectory()
        done = subprocess.run([sys.executable, __file__, self.folder.name], capture_output=True)
        if done.returncode:
            cause = done.stderr.decode("ascii", "ignore")
            self.app.display_warning(f"The kernels will be compiled on first use: {cause}")
        else:
            build_data["force_include"][self.folder.name] = "brickwalk/compiled/machine_code"


def use(folder: Path) -> None:
    """What most people do first, in that order."""
    import numpy as np

    from brickwalk import Segmentation
    from brickwalk.installation.warm_up import warm_up
    from brickwalk.io.convert import convert
    from brickwalk.io.sample import make_sample

    sample = make_sample()

    def segment(dtype: str, labels: np.ndarray) -> None:
        convert(sample.image.astype(dtype), store := folder / f"{dtype}.zarr")
        for image in (store, sample.image.astype(dtype)):
            with Segmentation(image, sample.spacing, backend="cpu") as segmentation:
                for label in np.unique(labels).tolist():
                    segmentation.add_points(sample.points[labels == label], label)
                segmentation.export(folder / "labels.zarr", overwrite=True)
                segmentation.measure()

    segment("uint8", sample.labels)
    warm_up()
    for dtype in ("uint16", "int16", "float32"):
        segment(dtype, (sample.labels == 1).astype(int))


def main(output: Path) -> None:
    sys.path.insert(0, str(ROOT / "src"))
    from brickwalk.compiled import ahead, cache, portable

    lines, load = {}, cache.KernelCache.load_overload

    def note_and_load(self, signature, context):
        line = f"{ahead.describe(self.function, signature)}\t{pickle.dumps(signature).hex()}\n"
        # One that a kernel calls is compiled with it. It is shipped, since Python may call it too.
        lines[self.file_name(signature, context)] = "" if context.typing_context.callstack else line
        return load(self, signature, context)

    cache.KernelCache.load_overload = note_and_load
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["BRICKWALK_PROJECTS"] = folder
        use(Path(folder))
    machines = portable.level_machines()
    for name in lines:
        cache.write(output / name, payload := cache.read(name))
        for level, machine in machines.items():
            if other := portable.retargeted(payload, machine):
                cache.write(output / cache.for_level(name, level), other)
    (output / ahead.LIST.name).write_text("".join(lines.values()), "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
