"""Run `python -m examples.applications NAME` in the source folder. It needs the extra `plot`."""

import argparse
import importlib
import sys
from pathlib import Path

from parrep_framework.arguments import import_extra

from .side_by_side import FALSE_ALARM


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m examples.applications", description=__doc__)
    parser.add_argument("name", choices=["ising", "lj7", "adatom"])
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of runs")
    parser.add_argument("--out", type=Path, default=Path("results/applications"))
    options = parser.parse_args()
    import_extra("matplotlib", "plot")  # before minutes of simulation, not after
    options.out.mkdir(parents=True, exist_ok=True)
    application = importlib.import_module(f".{options.name}", __package__)
    return int(application.study(options.out, options.scale) < FALSE_ALARM)


if __name__ == "__main__":
    sys.exit(main())
