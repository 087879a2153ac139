"""Run `python -m examples.paper` in the source folder. It needs the extra `plot`."""

import argparse
import sys
from pathlib import Path

from parrep_framework import Interrupted, ParRepError

from . import diffusion, lattices, walk
from .study import FALSE_ALARM, Study


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m examples.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10^4 samples a run, not 10^6")
    parser.add_argument("--out", type=Path, help="default: results/paper or results/paper-quick")
    options = parser.parse_args()
    folder = options.out or Path("results", "paper-quick" if options.quick else "paper")
    try:
        study = Study(folder, samples=10**4 if options.quick else 10**6)
        for example in (lattices, walk, diffusion):
            example.reproduce(study)
    except Interrupted:
        print("Stopped. The same command carries on from here.", file=sys.stderr)
        return 130
    except ParRepError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    (folder / "table.md").write_text(study.table() + "\n", encoding="utf-8")
    print(study.table())
    failed = [row for row in study.rows if not row.passed]
    print(f"\n{len(failed)} of {len(study.rows)} checks failed at the level {FALSE_ALARM:g}.")
    print(f"The figures and the runs are in {folder}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
