"""Runs the gallery with default settings, and prints its tables."""

from __future__ import annotations

import argparse
import logging
import math
from collections import Counter
from collections.abc import Sequence

import joblib

from . import trials
from .models import MODELS, Model
from .trials import Trial

LENGTHS = (50, 1000)


def _run(name: str, seeds: range, lengths: Sequence[int]) -> tuple[Model, dict[str, list[Trial]]]:
    logging.getLogger("parrep_framework").setLevel("ERROR")  # the tables count the warnings
    model, found = MODELS[name](), {}
    for length in lengths:
        found[f"{length:,} lifetimes"] = [trials.trajectory(model, length, s) for s in seeds]
    if model.truth.mean_exit is not None:
        found["200 exits"] = [trials.exits(model, 200, seed) for seed in seeds]
    return model, found


def _row(name: str, model: Model, size: str, found: Sequence[Trial]) -> str:
    biases = [
        (what, bias, math.hypot(error, model.truth.error))
        for what, bias, error in trials.pooled_biases(found)
    ]
    what, bias, error = max(biases, key=lambda b: min(abs(b[1]) / 0.03, abs(b[1]) / (1.96 * b[2])))
    doubts = Counter(code for trial in found for code in trial.doubts)
    cells = [
        name.replace("_", " ") + " †" * (not model.one_basin),
        size,
        sum(not trial.is_wrong and not trial.doubts for trial in found),
        sum(trial.is_wrong and not trial.doubts for trial in found),
        ", ".join(f"{count} {code}" for code, count in doubts.most_common()),
        f"{bias:+.1%} ± {1.96 * error:.1%} ({what})",
        f"{sum(trial.parallel for trial in found) / len(found):.0%}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(MODELS)}; by default all")
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--lifetimes", type=int, nargs="+", default=LENGTHS)
    parser.add_argument("--jobs", type=int, default=-1, help="models at a time")
    options = parser.parse_args()
    if unknown := set(options.models) - set(MODELS):
        parser.error(f"no model is called {', '.join(unknown)}")
    names = options.models or list(MODELS)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    results = joblib.Parallel(options.jobs, return_as="generator")(
        joblib.delayed(_run)(name, seeds, options.lifetimes) for name in names
    )

    print("| model | run | right, no doubt | wrong, no doubt | doubts | worst bias | parallel |")
    print("| --- " * 7 + "|")
    by_size: dict[str, list[Trial]] = {}
    for name, (model, found) in zip(names, results, strict=True):
        for size, of_size in found.items():
            print(_row(name, model, size, of_size), flush=True)
            by_size.setdefault(size, []).extend(of_size)

    print("\n| interval | run | intervals | cover | in runs with no doubt |\n" + "| --- " * 5 + "|")
    for kind in trials.KINDS:
        for size, of_size in by_size.items():
            if hits := trials.covered(of_size, kind):
                sure = trials.covered([trial for trial in of_size if not trial.doubts], kind)
                shares = (f"{sum(h) / len(h):.1%}" if h else "" for h in (hits, sure))
                print(f"| {kind} | {size} | {len(hits):,} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
