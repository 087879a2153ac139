"""The `parrep` command. Each subcommand imports what it needs, so that `--help` is instant."""

from __future__ import annotations

import gc
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from parrep_framework._errors import Interrupted, ParRepError, SimulationError

_BAD_INPUT, _FAILED, _TIME_LIMIT = 2, 1, 75

_PATH = click.Path(path_type=Path, readable=False)
_file = click.argument("file", type=_PATH)
_folder = click.argument("folder", type=_PATH)
_set = click.option(
    "--set", "overrides", multiple=True, metavar="TABLE.KEY=VALUE", help="Override the run file."
)
_allow_pickle = click.option(
    "--allow-pickle", is_flag=True, help="Load pickled positions. That can run any code."
)


class _Commands(click.Group):
    def __call__(self, args: Sequence[str] | None = None, **options: Any) -> Any:
        """`obj` says whether the process is the command's own: a host program passes `args`."""
        return self.main(args, obj=args is None, **options)

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except Interrupted as stop:
            click.echo(str(stop), err=True)
            context.exit(_TIME_LIMIT if stop.signal is None else 128 + stop.signal)
        except ParRepError as error:
            failed = isinstance(error, SimulationError)
            if failed and error.__cause__ is not None:
                traceback.print_exception(error.__cause__)
            click.echo(f"Error: {error}", err=True)
            context.exit(_FAILED if failed else _BAD_INPUT)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="parrep-framework")
def main() -> None:
    """Simulate metastable Markov chains with the parallel replica method."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")


def _freeze_libraries() -> None:
    """Searching them for garbage, above all at the exit, would add a twentieth to a short run.

    The user's model is loaded later, and is collected as usual.
    """
    if click.get_current_context().obj:
        gc.freeze()


def _simulation(function: Callable[..., None]) -> click.Command:
    out = click.option(
        "--out", type=_PATH, help="The results folder. [default: results/FILE-COMMAND]"
    )
    overwrite = click.option("--overwrite", is_flag=True, help="Replace the results that it holds.")
    return main.command()(_file(out(_set(overwrite(function)))))


@_simulation
def run(file: Path, out: Path | None, overrides: tuple[str, ...], overwrite: bool) -> None:
    """Simulate a long trajectory."""
    from parrep_framework._cli import simulate

    _freeze_libraries()
    simulate.start("run", file, out, overrides, overwrite)


@_simulation
def exits(file: Path, out: Path | None, overrides: tuple[str, ...], overwrite: bool) -> None:
    """Draw independent first exits from the state of the start."""
    from parrep_framework._cli import simulate

    _freeze_libraries()
    simulate.start("exits", file, out, overrides, overwrite)


@_simulation
@click.option(
    "--vary",
    "varied",
    multiple=True,
    required=True,
    metavar="TABLE.KEY=[VALUES]",
    help="The values. Repeat it for every combination of several keys.",
)
def sweep(
    file: Path,
    varied: tuple[str, ...],
    out: Path | None,
    overrides: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Simulate a trajectory for each value of a key. The same command resumes it."""
    from parrep_framework._cli import sweeping

    sweeping.start(file, varied, out, overrides, overwrite)


@main.command()
@_folder
@_set
@_allow_pickle
def resume(folder: Path, overrides: tuple[str, ...], allow_pickle: bool) -> None:
    """Continue a run or a sweep, or extend it with --set run.steps=... or run.samples=..."""
    from parrep_framework._cli import simulate, sweeping
    from parrep_framework._sweeping.folder import stored_plan

    if (plan := stored_plan(folder)) is not None:
        sweeping.resume(folder, plan, overrides, allow_pickle)
    else:
        simulate.resume(folder, overrides, allow_pickle)


@main.command()
@_file
@_set
def analyze(file: Path, overrides: tuple[str, ...]) -> None:
    """Solve the chain exactly, and predict ParRep's bias and speed-up."""
    from parrep_framework._cli import inspect_model

    inspect_model.analyze(file, overrides)


@main.command()
@_file
@_set
def check(file: Path, overrides: tuple[str, ...]) -> None:
    """Check a run file's components against their contracts."""
    from parrep_framework._cli import contracts

    if not contracts.check(file, overrides):
        raise click.exceptions.Exit(_FAILED)


@main.command()
@_folder
@_allow_pickle
def report(folder: Path, allow_pickle: bool) -> None:
    """Write FOLDER/report.html, one self-contained page on a finished run."""
    from parrep_framework._cli import report_page

    click.echo(f"Wrote {report_page.write(folder, allow_pickle)}")


@main.command()
def plugins() -> None:
    """List every component, its arguments and its distribution."""
    from parrep_framework._cli import listing

    click.echo(listing.components())


@main.command("new-plugin")
@click.argument("name")
def new_plugin(name: str) -> None:
    """Write a plugin package, ready to install, into the folder NAME."""
    from parrep_framework._cli import scaffold

    click.echo(scaffold.write(name))
