"""Real processes that share a cache of machine code."""

import os
import shutil
import subprocess
import sys

from laws.models import FINITE

SCRIPT = """
import sys
import helper
from parrep_framework import Direct
from parrep_framework.lanes import LaneStep
from parrep_plugins.partitions import Grid

class Kernel:
    def step(self, x, rng): ...
    def lane_step(self, x):
        def step(x, uniform, normal, data):
            x[0] += helper.stride()
        return LaneStep(step)

exits = Direct(Kernel(), Grid(0, 12), way="lanes").exits(0.0, 1)
print(exits.times[0], "numba" in sys.modules)
"""


def test_the_cache_is_used_shared_and_never_stale(tmp_path):
    FINITE.parrep(t_corr=1).run(0, 10)  # the scheduler is slow to compile, so it is copied
    cache = shutil.copytree(
        os.environ["PARREP_CACHE_DIR"], tmp_path / "cache", ignore=shutil.ignore_patterns(".*")
    )
    environment = {**os.environ, "PARREP_CACHE_DIR": str(cache)}
    before, stride = set(cache.iterdir()), f"STRIDE = 3 + {os.getpid()} * 1e-9"
    (tmp_path / "main.py").write_text(SCRIPT)

    def run(setting, copies=1):
        (tmp_path / "helper.py").write_text(f"{setting}\ndef stride():\n    return STRIDE\n")
        command = [sys.executable, "-B", "main.py"]
        options = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "text": True}
        processes = [subprocess.Popen(command, **options) for _ in range(copies)]
        return [process.communicate()[0].split() for process in processes]

    assert [time for time, _ in run(stride, copies=2)] == ["4", "4"]
    assert run(stride) == [["4", "False"]]
    (entry,) = set(cache.iterdir()) - before
    entry.write_bytes(entry.read_bytes()[:-100])
    assert run(stride) == [["4", "True"]]
    assert run(stride.replace("3", "6", 1)) == [["2", "True"]]
