"""The `fractile` command."""

import os
import signal
import sys
from typing import Annotated

import typer

from app import logs, server
from app.errors import Problem
from app.jobs.worker import work
from app.services.context import Context
from app.settings import from_environment
from app.storage.migrate import migrate

commands = typer.Typer(
    help="How much to stock and what to charge, and how far to trust the answer.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@commands.command()
def serve(
    host: Annotated[str, typer.Option(help="Any but a loopback address needs FRACTILE_API_KEYS.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="How many processes answer requests.")] = 1,
    no_worker: Annotated[bool, typer.Option("--no-worker", help="Leave jobs to `fractile worker`.")] = False,
    demo: Annotated[bool, typer.Option("--demo", help="Add sample sales and a model trained on them.")] = False,
) -> None:
    """Migrate the database, then run the API and one job worker."""
    # By default this signal ends Python on the spot, before it has stopped the worker.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    server.serve(_context(), host, port, workers, with_worker=not no_worker, with_demo=demo)


@commands.command()
def worker(until_input_closes: Annotated[bool, typer.Option(hidden=True)] = False) -> None:
    """Run jobs. Any number of workers can share a database."""
    context = _context()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: context.stopping.set())
    if until_input_closes:
        server.stop_after(lambda: os.read(sys.stdin.fileno(), 1))
    migrate(context.database)
    work(context)
    # A job in hand must not hold up the exit: the next worker takes it over.
    os._exit(0)


@commands.command("migrate")
def migrate_database() -> None:
    """Create the database's tables, or bring them up to date."""
    migrate(_context().database)
    print("The database is up to date.")


def _context() -> Context:
    settings = from_environment()
    logs.start(settings.log_level)
    return Context.open(settings)


def main() -> None:
    try:
        commands()
    except Problem as problem:
        sys.exit(f"fractile: {problem.detail}")
