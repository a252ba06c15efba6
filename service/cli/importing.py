"""`posmdp import`."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from rich.text import Text

from service.cli.operating import open_context
from service.cli.output import AsJson, errors, print_table
from service.ingest.report import Report
from service.readers.quality import QualityOption

app = typer.Typer()

DateOrderOption = Annotated[
    Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="For 03/04/2026 or 26/03/13.")
]
DecimalOption = Annotated[Literal["point", "comma"] | None, typer.Option(help="For 1,234.")]
QualitySchemeOption = Annotated[
    QualityOption | None, typer.Option(help="Whose quality codes the file holds.")
]
SHOWN_FAULTS = 10


@app.command("import")
def import_command(
    files: Annotated[list[Path], typer.Argument(exists=True, dir_okay=False, metavar="FILE...")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Report, and store nothing.")] = False,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    filter_id: Annotated[
        str | None, typer.Option("--filter", help="For rows that name none.")
    ] = None,
    time_column: Annotated[str | None, typer.Option(help="The column or key of the times.")] = None,
    timezone: Annotated[str | None, typer.Option(help="For times with no offset.")] = None,
    quality: QualitySchemeOption = None,
    as_json: AsJson = False,
) -> None:
    """Store a historian's export in the database, for the filters whose tags it holds."""
    from service.ingest.importing import ImportOptions, import_readings
    from service.readers.pipeline import Input

    options = ImportOptions(
        date_order=date_order,
        decimal=decimal,
        filter=filter_id or None,
        dry_run=dry_run,
        time_column=time_column or None,
        timezone=timezone or None,
        quality=quality,
    )
    named = [Input(path.name if len(files) > 1 else None, path) for path in files]
    with errors.status("reading") as status:

        def progress(message: str) -> None:
            status.update(Text(message)) if errors.is_terminal else errors.print(message)

        report = import_readings(open_context(), named, options, "posmdp import", progress)
    if as_json:
        print(report.model_dump_json(indent=2))
    else:
        _print_report(report)


def _print_report(report: Report) -> None:
    print(f"Read as {'; '.join(report.understood)}.")
    print_table(
        ["filter", "field", "tag", "values", "first (UTC)", "last (UTC)", "lowest", "highest"],
        [
            (
                f.filter,
                f.field,
                f.tag,
                f.values,
                f"{f.first:%F %T}",
                f"{f.last:%F %T}",
                f.lowest,
                f.highest,
            )
            for f in report.fields
        ],
    )
    for warning in report.warnings:
        print(f"Warning: {warning}.")
    for skipped in report.skipped[:SHOWN_FAULTS]:
        print(f"{skipped.file or ''} row {skipped.row}: {skipped.reason}".strip())
    if len(report.skipped) > SHOWN_FAULTS:
        print("More rows have faults; --json lists them.")
    if report.unbound_tags:
        print(f"No filter has these tags: {', '.join(report.unbound_tags)}")
    if report.conflicts:
        print(f"{report.conflicts:,} values differ from another for the same time; both are kept.")
    counts = (
        f"{report.accepted:,} accepted, {report.duplicates:,} duplicates, "
        f"{report.skipped_rows:,} skipped"
    )
    ending = " Dry run: nothing was stored." if report.dry_run else ""
    print(f"{report.rows:,} rows: {counts}.{ending}")
