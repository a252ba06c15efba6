"""Commands that run and look after the service."""

import os
import signal
import sys
import threading
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from threadpoolctl import threadpool_limits

from service.core.logs import configure_logging
from service.core.settings import Settings, load_settings

if TYPE_CHECKING:
    from service.context import Context

app = typer.Typer()


def open_context(settings: Settings | None = None, *, migrating: bool = True) -> "Context":
    """Set this process up for the database, and by default migrate that."""
    from service.context import Context
    from service.storage.migration import migrate

    # The matrices are small, and idle BLAS threads would spin on the cores that requests need.
    threadpool_limits(1, "blas")
    context = Context(settings or load_settings())
    configure_logging(context.settings)
    if migrating:
        migrate(context.database)
    return context


@app.command()
def serve(
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1. Others need a key.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 8000.")] = None,
    no_worker: Annotated[bool, typer.Option("--no-worker", help="Run the API alone.")] = False,
    no_examples: Annotated[bool, typer.Option("--no-examples", help="Load no models.")] = False,
    demo: Annotated[bool, typer.Option("--demo", help="Use a separate, simulated works.")] = False,
    tls_certificate: Annotated[Path | None, typer.Option(help="A PEM certificate chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its PEM private key.")] = None,
) -> None:
    """Migrate the database, and run the API, the dashboard and a worker."""
    from service.cli import server
    from service.cli.demo import demo_settings, fill_demo
    from service.cli.examples import load_examples

    given = {"host": host, "port": port, "tls_certificate": tls_certificate, "tls_key": tls_key}
    settings = load_settings().model_copy(update={k: v for k, v in given.items() if v is not None})
    context = open_context(demo_settings(settings) if demo else settings)
    if demo or not no_examples:
        load_examples(context)
    if demo:
        fill_demo(context)
    server.serve(context, worker=not no_worker)


@app.command()
def worker(supervised_as: Annotated[str | None, typer.Option(hidden=True)] = None) -> None:
    """Run one worker, which solves, simulates and fits. Start more to do more at once."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())

    def stop_with_parent() -> None:
        while os.read(0, 1):
            pass
        stop.set()

    if supervised_as:
        threading.Thread(target=stop_with_parent, daemon=True).start()

    from service.worker.process import run_worker

    run_worker(open_context(migrating=False), supervised_as or uuid.uuid4().hex[:12], stop)
    # A job that was handed back may still be inside a kernel, which nothing can interrupt.
    sys.stderr.flush()
    os._exit(0)


@app.command("migrate")
def migrate_command() -> None:
    """Create or upgrade the database's tables."""
    from service.storage.migration import migrate

    database = open_context(migrating=False).database
    print(f"{database} is {'migrated' if migrate(database) else 'up to date'}")


@app.command()
def backup(target: Annotated[Path, typer.Argument(help="A new file.")]) -> None:
    """Copy the SQLite database, even while it is in use."""
    from service.storage.backup import back_up

    back_up(open_context(migrating=False).database, target)
    print(f"wrote {target}")
