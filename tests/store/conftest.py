import pytest


@pytest.fixture
def result_files():
    """The content of a folder's files that the seed alone must decide."""

    def read(folder):
        paths = [*folder.glob("*.csv"), folder / "summary.json"]
        assert len(paths) == 2
        return {path.name: path.read_bytes() for path in paths}

    return read
