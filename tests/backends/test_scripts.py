"""Whole programs, read from stdin or a file with no main guard, and signalled as a group."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest
from backends.tools import PATIENCE, is_running, wait_until

SIGNALLED = """
import dataclasses, os, signal, time
import psutil
from parrep_plugins.backends import {backend}

@dataclasses.dataclass
class Position:
    x: int

def signal_the_group():
    os.killpg(0, signal.SIGINT)
    os.killpg(0, signal.SIGTERM)

def step(position):
    signal_the_group()
    return Position(position.x + 1)

for number in signal.SIGINT, signal.SIGTERM:
    signal.signal(number, lambda *_: None)
environment = dict(os.environ)
with {backend}(workers=1).start(step) as workers:
    started = psutil.Process().children()
    for _ in range(30):  # The worker is still starting.
        signal_the_group()
        time.sleep(0.01)
    assert workers.map([Position(1), Position(2)]) == [Position(2), Position(3)]
    assert psutil.Process().children() == started
    listening = {{
        connection.laddr.ip
        for process in [psutil.Process(), *started]
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }}
assert all("resource_tracker" in " ".join(p.cmdline()) for p in psutil.Process().children())
assert os.environ == environment
print(*listening)
"""

STUCK = """
import ctypes
from parrep_plugins.backends import {backend}

def step(item):
    print("busy", flush=True)
    ctypes.PyDLL(None).sleep(1000)  # Holds the GIL.

with {backend}(workers=1).start(step) as workers:
    workers.map([0])
"""

NEVER_LEFT = """
from parrep_plugins.backends import Loky

context = Loky(workers=1).start(print)
context.__enter__().map(["printed by a worker"])
"""


@pytest.fixture(params=["Loky", "Dask"])
def backend(request):
    if request.param == "Dask":
        pytest.importorskip("distributed")
    return request.param


@contextmanager
def python(argument, folder):
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, argument],
        stdin=pipe,
        stdout=pipe,
        stderr=pipe,
        text=True,
        env={**os.environ, "TMPDIR": str(folder)},
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.slow
def test_signals_to_the_group_disturb_no_worker(backend, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SIGNALLED.format(backend=backend))
    with python(script, tmp_path) as process:
        listening, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, errors) == (0, "")
    assert listening.strip() == {"Loky": "", "Dask": "127.0.0.1"}[backend]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker ends once it has the GIL")
def test_nothing_outlives_kill_9_of_the_main_process(backend, tmp_path):
    with python("-", tmp_path) as process:
        process.stdin.write(STUCK.format(backend=backend))
        process.stdin.close()
        assert process.stdout.readline() == "busy\n"
        children = psutil.Process(process.pid).children(recursive=True)
        assert children
        process.kill()
        wait_until(lambda: not any(is_running(child.pid) for child in children))
        assert process.stderr.read() == ""


def test_a_program_that_never_leaves_the_context_still_exits(tmp_path):
    with python("-", tmp_path) as process:
        assert process.communicate(NEVER_LEFT, PATIENCE) == ("printed by a worker\n", "")
