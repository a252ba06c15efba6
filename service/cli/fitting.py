"""`posmdp fit`, which needs no server or database."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from service.cli.importing import SHOWN_FAULTS, DateOrderOption, DecimalOption, QualitySchemeOption
from service.cli.output import AsJson, errors, figure, print_json, print_table, watching
from service.cli.solving import load_model
from solver import InputError, Model

app = typer.Typer()


def _column(meaning: str) -> Any:
    return typer.Option(metavar="COLUMN", help=meaning)


@app.command("fit")
def fit_command(
    template_name: Annotated[
        str, typer.Argument(metavar="TEMPLATE", help="A file or bundled name.")
    ],
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="Any export that `import` reads.")
    ],
    time: Annotated[str, _column("Dates, or numbers in the model's time unit.")] = "time",
    unit: Annotated[str | None, _column("Which machine a row is about.")] = None,
    reading: Annotated[
        list[str] | None, _column("The reading; repeat for units or sensors.")
    ] = None,
    outlet: Annotated[list[str] | None, _column("Or outlet turbidity; repeat for units.")] = None,
    inlet: Annotated[str | None, _column("Inlet turbidity.")] = None,
    flow: Annotated[list[str] | None, _column("Readings at zero flow are left out.")] = None,
    action: Annotated[str | None, _column("Work that began at the row's time.")] = None,
    state: Annotated[str | None, _column("What an inspection found.")] = None,
    failure: Annotated[str | None, _column("1 or yes for a unit that ended in failure.")] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Every unit ended in failure.")] = False,
    observe: Annotated[
        Literal["ratio", "outlet", "best"] | None, typer.Option(help="What the model is to read.")
    ] = None,
    hold: Annotated[
        list[str] | None, typer.Option(help="A part to keep as in the template.")
    ] = None,
    speed_classes: Annotated[int | None, typer.Option(help="Hidden classes of wear speed.")] = None,
    holdout_from: Annotated[str | None, typer.Option(help="Only score from this time on.")] = None,
    iterations: int = 500,
    window: Annotated[float, typer.Option(help="Samples within it give one reading.")] = 1.0,
    timezone: str = "UTC",
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    quality: QualitySchemeOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the model here.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a template model to a table of readings, and report how far to trust the result."""
    from service.fitting.columns import Columns
    from service.fitting.files import read_pasts
    from service.fitting.study import StudyOptions, study
    from service.readers.conventions import Conventions
    from service.readers.records import UnreadableError
    from service.tracking.settings import FilterSettings
    from solver.fitting import in_continuous_time

    template = load_model(template_name)
    options = StudyOptions.parse(
        {
            "hold": hold or [],
            "speed_classes": speed_classes,
            "iterations": iterations,
            "reading": observe,
        }
    )
    options.check(template.document)
    stream = FilterSettings.parse({"window": window, "timezone": timezone, "settle_minutes": 0})
    readings = reading or ([] if outlet else ["reading"])
    columns = Columns(time, unit, readings, outlet or [], inlet, flow or [], action, state, failure)
    working = timed = in_continuous_time(template)
    if template.document.time_unit == "step":  # any real unit can count steps
        timed = Model(working.document.model_copy(update={"time_unit": "day"}))
    given = Conventions(date_order, decimal, quality=quality)
    found = read_pasts(file, columns, timed, stream, given, all_failed=failed)
    for warning in found.warnings:
        errors.print(f"Warning: {warning}.")
    for fault in found.skipped[:SHOWN_FAULTS]:
        errors.print(fault)
    if found.skipped:
        errors.print(f"{len(found.skipped):,} rows had faults, and were left out in whole or part")
    try:
        split = None if holdout_from is None else found.time_of(holdout_from, stream.zone)
    except UnreadableError as error:
        raise InputError("--holdout-from", str(error)) from None

    with watching("fitting") as watcher:
        result = study(template, working, found.pasts, options, split, watcher)
    if output:
        output.write_text(json.dumps(result["document"], indent=2) + "\n")
    if as_json:
        print_json(result | {"skipped": found.skipped, "file_warnings": found.warnings})
    else:
        _print_report(result["report"])
        print(f"Wrote {output}." if output else "Give --output FILE to keep the fitted model.")


def _print_report(report: dict[str, Any]) -> None:
    print_table(
        ["parameter", "template", "fitted", "95% interval"],
        [
            (
                p["name"],
                p["template"],
                p["estimate"],
                " to ".join(f"{end:.4g}" for end in p["interval"]),
            )
            for p in report["parameters"]
        ],
    )
    ended = "converged" if report["converged"] else "not converged"
    print(f"{report['readings']:,} readings of {report['units']} units; {ended}.")
    scores = report["held_out"]
    print(
        f"Log likelihood of {scores['readings']:,} held-out readings: "
        f"fitted {figure(scores['fitted'])}, "
        f"template {figure(scores['template'])}, one state {figure(scores['single_state'])}."
    )
    if calibration := report["calibration"]:
        print(
            f"80% intervals held {calibration['coverage_80']:.0%} of them; "
            f"remaining autocorrelation {calibration['autocorrelation']:.2f}."
        )
    if comparison := report["comparison"]:
        gains = ", ".join(f"{k} {v:.3f}" for k, v in comparison["gain_over_single_state"].items())
        print(f"The {comparison['better']} serves better (gain a reading over one state: {gains}).")
    for warning in report["warnings"]:
        print(f"Warning: {warning['message']}")
