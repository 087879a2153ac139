from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from benchmarks import cluster, resources, speed
from benchmarks.tables import machine, stolen_seconds

PARTS = ("speed", "resources", "cluster")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("--part", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--only", default="", help="the speed rows whose name holds this text")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of runs")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="public matrices")
    options = parser.parse_args()
    parts = options.part or (["speed"] if options.only else PARTS)
    print(machine(), end="\n\n", flush=True)
    stolen = stolen_seconds()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if "speed" in parts:
            speed.report(scratch, options.data, options.scale, options.repeats, options.only)
        if "resources" in parts:
            resources.report(scratch, options.scale, options.repeats)
    if "cluster" in parts:
        cluster.report()
    print(f"The host withheld {stolen_seconds() - stolen:.0f} s of processor time.")


if __name__ == "__main__":
    main()
