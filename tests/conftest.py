import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from parrep_framework._cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
os.environ.setdefault("PARREP_CACHE_DIR", str(ROOT / ".parrep_cache"))


@pytest.fixture(scope="session")
def shared():
    """The folder of public matrices and run files that may lie beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data folder ../shared is absent")
    return folder


@pytest.fixture
def cli():
    """Runs `parrep` in this process, checks its exit status and gives its output."""

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return invoke
