"""The README's run file and the demo, with automatic times, in turns with another installation."""

from __future__ import annotations

import argparse
import os
import re
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.engines import timed
from benchmarks.tables import machine, print_table, ratio_cells
from parrep_framework import load

_ROOT = Path(__file__).parents[1]
_TARGET = 0.8


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("python", type=Path, help="the interpreter that has the other release")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    readme = re.findall(r"```toml\n(.*?)```", (_ROOT / "README.md").read_text("utf-8"), re.S)[0]
    files = {"the README's wells": readme, "the demo": (_ROOT / "examples/demo.toml").read_text()}
    rows = []
    with tempfile.TemporaryDirectory() as name:
        # Both get cached bytecode, as pip gives an installation. A checkout might have none.
        caching = {"PYTHONPYCACHEPREFIX": f"{name}/bytecode", "PYTHONDONTWRITEBYTECODE": ""}

        def seconds(python: object, seed: int) -> tuple[float, float]:
            """Of the run after its set-up, and of the whole process."""
            words = f"-m parrep_framework run run.toml --out out --overwrite --set run.seed={seed}"
            short = [] if seed else ["--set", "run.steps=1e6"]
            whole = timed(python, *words.split(), *short, cwd=Path(name), env=os.environ | caching)
            return load(Path(name, "out")).info.seconds, whole

        for label, text in files.items():
            Path(name, "run.toml").write_text(text, "utf-8")
            turns = [
                [seconds(python, seed) for python in (options.python.absolute(), sys.executable)]
                for seed in range(1 + options.repeats)
            ][1:]  # the first fills the caches of compiled code
            for part, what in enumerate(("the run alone", "with start-up")):
                theirs, ours = ([turn[side][part] for turn in turns] for side in (0, 1))
                times = (f"{statistics.median(each):.2f}" for each in (ours, theirs))
                rows.append([label, what, *ratio_cells(theirs, ours, _TARGET), *times])
    print(machine(), end="\n\n")
    print_table(["file", "time", "speed (range)", "target", "seconds", "the other's"], rows)


if __name__ == "__main__":
    main()
