"""The stored format's records, as docs/format.md describes them, and the classes that hold them.

These names are the format's own. A class or an attribute can be renamed by changing its side of the
table. Any other change needs a new `FORMAT`, and a step in `migration.py`.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import attrs
import numpy as np

FORMAT = 3


class Kind(NamedTuple):
    name: str
    holder: type[Any]
    attributes: dict[str, str]
    """By the stored field's name."""

    def build(self, fields: dict[str, Any]) -> Any:
        """A field that an earlier format lacks takes its default."""
        known = attrs.fields_dict(self.holder)
        arguments = {str(known[self.attributes[name]].alias): fields[name] for name in fields}
        if self.name == "Walkers":
            arguments["table"] = _widened(arguments["table"])
        return self.holder(**arguments)


def _widened(table: Any) -> Any:
    """Columns that an earlier format lacks are 0."""
    from parrep_framework._walkers import COLUMNS

    lacking = COLUMNS - table.shape[1]
    return np.pad(table, [(0, 0), (0, lacking)]) if lacking else table


@functools.cache
def kinds() -> dict[Any, Kind]:
    """By name and by class. A field is `name`, or `name=attribute` where the two differ."""
    # Imported late, since `import parrep_framework` needs none of them.
    from parrep_framework import _histogram, _results, _sampling, _walkers
    from parrep_framework._driver import (
        algorithm,
        cloud,
        exit_batch,
        exits,
        first_time,
        guard,
        probe,
        ready,
        records,
        samples,
        states,
        stay_sums,
        strays,
        supplies,
        supply,
        task,
        trajectory,
        tuning,
        work,
    )
    from parrep_framework._store import checkpoint

    table = {
        "Checkpoint": (checkpoint.Checkpoint, "settings length recipe inputs versions seconds "
            "kernel_steps progress no_records conclusion journal_size"),
        "Conclusion": (checkpoint.Conclusion, "labels steps warnings info summary last_visit "
            "averages state histograms"),
        "Records": (records.Records, "table positions sums"),
        "Rows": (records.Rows, "table"),
        "Advice": (_results.Advice, "code message remedy"),
        "Average": (_results.Average, "mean stderr by_state"),
        "Estimate": (_results.Estimate, "mean stderr"),
        "Histogram": (_histogram.Histogram, "of edges probability stderr outside by_state"),
        "Steps": (_results.Steps, "decorrelation dephasing parallel"),
        "RunInfo": (_results.RunInfo, "method seed way replicas t_poll t_corr recycle clock "
            "failed_dephasings notes settings inputs versions backend workers seconds "
            "compile_seconds kernel_steps"),
        "Walkers": (_walkers.Walkers, "table positions states sums"),
        "Rules": (_walkers.Rules, "on_exit origins cumulative t_corr default_t_corr"),
        "Work": (work.Work, "walkers rules exits observed samples"),
        "StateTable": (states.StateTable, "numbers labels t_corr stop_at order tuning"),
        "TrajectoryProgress": (trajectory.TrajectoryProgress, "reference visit states supplies "
            "guard failures failures_in_a_row"),
        "CurrentVisit": (trajectory.CurrentVisit, "state began dephasing parallel direct checked"),
        "Supplies": (supplies.Supplies, "kept samplers tasks made origins earlier_origins "
            "stay_sums counts"),
        "Supply": (supply.Supply, "replicas dephased reached exhausted found ready used "
            "earlier_place earlier_exits snapshots watch retired samples"),
        "Winners": (algorithm.Winners, "exits places"),
        "ReadyExits": (ready.ReadyExits, "places exits references records bounds outcomes samples"),
        "StaySums": (stay_sums.StaySums, "shift n nn d nd dd"),
        "Samples": (samples.Samples, "table states"),
        "BinCounts": (samples.BinCounts, "pending cells weights squares"),
        "ExitsProgress": (exits.ExitsProgress, "states sampler batches recorded failures "
            "next_review lowered"),
        "BatchProgress": (exit_batch.BatchProgress, "first count step direct references rows "
            "answers sampler replicas racing reached failures"),
        "SamplerProgress": (task.SamplerProgress, "number progress effort billed"),
        "Dephasing": (_sampling.Dephasing, "origins t_phase weights replicas"),
        "Particles": (_sampling.Particles, "walkers=_walkers key=_key observed=_observed "
            "idle=_idle"),
        "Search": (first_time.Search, "probe attempt relaxed_at age judged slow remembered "
            "looking_ahead"),
        "Probe": (probe.Probe, "particles origin snapshots age exits earlier_exits extinct"),
        "Tuning": (tuning.Tuning, "exits next_review pending counts unreviewed time floor pooled "
            "affordable relaxed_at probed remembered free"),
        "Counts": (tuning.Counts, "left exits time young_exits young_time"),
        "Guard": (guard.Guard, "split slow followed sampler"),
        "Watch": (strays.Watch, "anchors cloud probed"),
        "Cloud": (cloud.Cloud, "points scale reach"),
    }  # fmt: skip
    found: dict[Any, Kind] = {}
    for name, (holder, fields) in table.items():
        pairs = (field.split("=") for field in fields.split())
        found[name] = found[holder] = Kind(name, holder, {pair[0]: pair[-1] for pair in pairs})
    return found
