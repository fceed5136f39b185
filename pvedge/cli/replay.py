"""`pvedge replay`."""

import json
import os
import sys
from contextlib import ExitStack
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvedge.cli.file_options import with_file_options
from pvedge.cli.output import JsonFlag, warn, with_progress
from pvedge.cli.replay_text import Narrator
from pvedge.errors import InputError, PvedgeError
from pvedge.events import Event
from pvedge.files.options import ReadOptions

if TYPE_CHECKING:
    from pvedge.diagnosis.settings import MonitorSettings


@with_file_options
def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE…", help="One array's sweeps, key points or operating points."),
    ],
    *,
    module_file: Annotated[
        Path, typer.Option("--module", metavar="FILE", help="The array's module.toml.")
    ],
    model_file: Annotated[
        Path | None,
        typer.Option("--model", metavar="FILE", help="Use this baseline, and learn none."),
    ] = None,
    array: Annotated[str, typer.Option(metavar="NAME", help="What to call the array.")] = "array",
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of the daemon's monitor table, such as `soiling_loss_fraction=0.08`.",
        ),
    ] = None,
    save_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the baseline as it is at the end.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report for the owner, as HTML.")
    ] = None,
    samples: Annotated[
        bool, typer.Option("--samples", help="Also list each measurement, as --json does.")
    ] = False,
    as_json: JsonFlag = False,
    read_options: ReadOptions,
) -> None:
    """Run recorded measurements through the monitor, in time order, as the daemon would.

    For example: `pvedge replay examples/sweeps.csv.gz --module examples/module.toml`
    """
    from pvedge.files.reader import open_history
    from pvedge.files.toml import read_module

    module, settings = read_module(module_file), _settings(assignments or [])
    _check_outputs(save_model, report, [*files, module_file])
    zone = read_options.timezone or UTC
    with ExitStack() as stack:
        history = stack.enter_context(open_history(with_progress(files, "Reading"), read_options))
        if not history.timed:
            if report:
                raise InputError("--report needs measurements with times")
            warn("the files give no times: those shown are nominal, and soiling needs real ones")

        from pvedge.cli.replay_report import ReportMaker
        from pvedge.files.model_file import read_model, write_model
        from pvedge.monitor import Monitor

        model = read_model(model_file) if model_file else None
        if model and model.constants.cells_in_series % module.cells_in_series:
            warn(
                f"{model_file} has {model.constants.cells_in_series} cells in series and "
                f"{module_file} {module.string_cells}: is it another array's model?"
            )
        monitor = Monitor(module, array=array, settings=settings, model=model, timezone=zone)
        maker = ReportMaker(array, module, zone, stack) if report else None
        narrator = Narrator(zone, samples=samples)
        show = _print_as_json if as_json else narrator.tell
        for measurement in with_progress(history, "Replaying", len(history)):
            events = monitor.process(measurement)
            last_time = events[-1].time
            show(events)
            if maker:
                maker.record(events, measurement)
        show(events := monitor.finish())
        state = monitor.status(last_time)
        if not as_json:
            narrator.summarise(state)
        sys.stdout.flush()
        if maker and report:
            maker.record(events)
            maker.write(state, report)
            warn(str(report), label="wrote")
    if save_model:
        if monitor.model is None:
            raise PvedgeError(f"{save_model} was not written: no baseline was learned")
        write_model(monitor.model, save_model)
        warn(str(save_model), label="wrote")


def _print_as_json(events: list[Event]) -> None:
    # Not flushed line by line: a year is tens of thousands of lines, and nobody waits for one.
    for event in events:
        print(json.dumps(event.to_json(), allow_nan=False))


def _settings(assignments: list[str]) -> "MonitorSettings":
    from pvedge.diagnosis.settings import MonitorSettings

    parts = [assignment.partition("=") for assignment in assignments]
    for key, equals, _ in parts:
        if not equals:
            raise InputError(f"--set {key}: write it as KEY=VALUE")
    return MonitorSettings.checked({key.strip(): value.strip() for key, _, value in parts}, "--set")


def _check_outputs(save_model: Path | None, report: Path | None, inputs: list[Path]) -> None:
    """Fail before a long replay rather than after it."""
    for path, suffixes in ((save_model, (".json",)), (report, (".html", ".htm"))):
        if path is None:
            continue
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: cannot write a file there")
        # A shell's wildcard after the flag would otherwise overwrite a file of measurements.
        if path in inputs or (
            path.is_file() and path.stat().st_size and path.suffix.lower() not in suffixes
        ):
            raise InputError(f"{path}: exists and is no {suffixes[0]} file; it was left as it is")
