"""A hatchling hook that compiles the usual kernels, so that the first run does not have to.

The machine code fits this processor, Python and numba. Elsewhere it is ignored, and its list says
what to compile side by side. If the hook fails, the package is built without either.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = Path(__file__).parents[1] / "src"


class Kernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        try:
            files = build()
        except subprocess.CalledProcessError as error:
            self.app.display_warning(f"The kernels will be compiled on first use: {error.stderr}")
            return
        if version != "editable":
            build_data["force_include"] |= {str(it): str(it.relative_to(SOURCE)) for it in files}


def build() -> list[Path]:
    """The files that belong in the package."""
    command = [sys.executable, "-X", "utf8", __file__]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    return [SOURCE / line for line in done.stdout.splitlines()]


def use(folder: Path) -> None:
    """What most people do first, in that order."""
    import numpy as np

    from brickwalk import Segmentation
    from brickwalk.io.convert import convert
    from brickwalk.io.sample import make_sample
    from brickwalk.plugin.model.warm_up import warm_up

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


def main() -> None:
    sys.path.insert(0, str(SOURCE))
    from brickwalk.compiled import ahead, cache

    lines, load = {}, cache.KernelCache.load_overload

    def note_and_load(self, signature, context):
        if not context.typing_context.callstack:  # else it becomes part of the kernel that calls it
            line = f"{ahead.describe(self.function, signature)}\t{pickle.dumps(signature).hex()}\n"
            lines[self.file_name(signature, context)] = line
        return load(self, signature, context)

    cache.KernelCache.load_overload = note_and_load
    with TemporaryDirectory() as folder:
        os.environ["BRICKWALK_PROJECTS"] = folder
        use(Path(folder))
    cache.PACKAGED.mkdir(exist_ok=True)
    for name in lines:
        cache.write(cache.PACKAGED / name, cache.read(name))
    ahead.LIST.write_text("".join(lines.values()), "utf-8")
    for name in (*lines, ahead.LIST.name):
        print((cache.PACKAGED / name).relative_to(SOURCE))


if __name__ == "__main__":
    main()
