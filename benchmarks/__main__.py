"""Run the benchmarks, and write their tables and plots into the manual."""

import argparse
from importlib import import_module
from time import perf_counter

from benchmarks.publish import Refused, publish

NAMES = (
    "start",
    "speed",
    "from_disk",
    "edits",
    "annotating",
    "channels",
    "similar",
    "scaling",
    "variations",
    "disk_to_disk",
    "streaming",
    "loop",
    "accuracy",
    "kernels",
    "cluster",
    "gpu",
    "viewer",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes; writes nothing")
    parser.add_argument("--replace", action="store_true", help="even if figures are lost by it")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    refusals = []
    for name in arguments.names or NAMES:
        start = perf_counter()
        results = import_module(f"benchmarks.{name}").run(arguments.quick)
        heading = f"## {name}, in {perf_counter() - start:.0f} s\n"
        print(heading, *(each.markdown() for each in results), sep="\n", flush=True)
        if not arguments.quick:
            try:
                publish(name, results, arguments.replace)
            except Refused as refusal:
                refusals.append(f"{refusal}\n")
    parser.exit(bool(refusals), "".join(refusals))


if __name__ == "__main__":
    main()
