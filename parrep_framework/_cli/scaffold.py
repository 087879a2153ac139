"""`parrep new-plugin`."""

from __future__ import annotations

import importlib.util
import keyword
import re
import shlex
import string
from pathlib import Path

from parrep_framework._errors import InputError
from parrep_framework._registry import installed
from parrep_framework._store.atomic import reporting

_TEMPLATES = Path(__file__).with_name("new_plugin")
_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "run.toml": "run.toml",
    "init.py": "src/$package/__init__.py",
    "kernel.py": "src/$package/kernel.py",
    "partition.py": "src/$package/partition.py",
    "test_contracts.py": "tests/test_contracts.py",
}


def write(path: str) -> str:
    """Write the package, and say what to do next."""
    folder = Path(path)
    name, package = folder.name, folder.name.replace("-", "_").lower()
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise InputError(
            f"{name!r} cannot name a package. Use letters, digits and hyphens, as in my-chain."
        )
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose another name.")
    found = None if keyword.iskeyword(package) else importlib.util.find_spec(package)
    taken = name in {entry.component.name for entry in installed().entries}
    if taken or keyword.iskeyword(package) or (found is not None and found.origin is not None):
        raise InputError(f"A module or component is called {name} already. Try parrep-{name}.")

    def filled(text: str) -> str:
        return string.Template(text).substitute(name=name, package=package)

    texts = {to: (_TEMPLATES / f"{source}.in").read_text("utf-8") for source, to in _FILES.items()}
    for target, text in (texts | {"src/$package/py.typed": ""}).items():
        file = folder / filled(target)
        with reporting(file):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(filled(text), "utf-8")
    steps = f"cd {shlex.quote(path)}", "pip install -e '.[test]'", "pytest", "parrep run run.toml"
    return "\n    ".join([f"Wrote {folder}. Next:", *steps])
