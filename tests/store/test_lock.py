"""Results folders on the file systems of clusters."""

import errno
import os
import stat
import subprocess
import sys

import pytest

from laws.models import FINITE
from parrep_framework import StorageError, Store
from parrep_framework._store.atomic import write_atomically
from parrep_framework._store.lock import FolderLock

pytest.importorskip("fcntl")

METHOD = FINITE.parrep(t_corr=6, replicas=4)
KILLED_ELSEWHERE = """
import os, socket, sys
socket.gethostname = lambda: "another-node"
import filelock
lease = filelock.SoftFileLease(sys.argv[1], lease_duration=0.5)
lease.acquire()
os._exit(9)
"""


def failing_with(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def no_flock(monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing_with(errno.ENOSYS))
    monkeypatch.setattr("parrep_framework._store.lock._LEASE_SECONDS", 0.5)


def run(folder):
    return METHOD.run(0, 500, seed=1, store=Store(folder, resume=True))


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_run_needs_no_flock(number, tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing_with(number))
    assert run(tmp_path) == run(tmp_path) == METHOD.run(0, 500, seed=1)
    assert not (tmp_path / ".lease").exists()


def test_the_lease_of_a_job_killed_on_another_node_is_taken_over(tmp_path, no_flock):
    subprocess.run([sys.executable, "-c", KILLED_ELSEWHERE, tmp_path / ".lease"])
    assert "another-node" in (tmp_path / ".lease").read_text()
    assert run(tmp_path) == METHOD.run(0, 500, seed=1)


@pytest.mark.slow
def test_the_lease_of_a_living_process_holds(tmp_path, no_flock, monkeypatch):
    monkeypatch.setattr("parrep_framework._store.lock._LEASE_SECONDS", 2.0)
    code = KILLED_ELSEWHERE.replace("0.5", "2.0").replace("os._exit(9)", "print(); input()")
    command = [sys.executable, "-uc", code, tmp_path / ".lease"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(StorageError, match="Another process is writing"):
            run(tmp_path)
        holder.communicate(b"\n")


def test_a_process_that_lost_its_lease_writes_no_more(tmp_path, no_flock):
    lock = FolderLock(tmp_path)
    lock.acquire()
    lock.check()
    (tmp_path / ".lease").unlink()
    with pytest.raises(StorageError, match="no longer holds the lock"):
        lock.check()
    lock.release()


def test_only_a_full_disk_is_called_one(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing_with(errno.EIO))
    with pytest.raises(StorageError, match="file system is working") as caught:
        run(tmp_path)
    assert "space" not in str(caught.value)


def test_the_folder_is_synced_after_the_rename_where_it_can_be(tmp_path, monkeypatch):
    seen = []

    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            seen.append((tmp_path / "file").read_bytes())
            failing_with(errno.EINVAL)()

    monkeypatch.setattr("os.fsync", fsync)
    write_atomically(tmp_path / "file", b"new")
    assert seen == [b"new"]
