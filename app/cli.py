"""The `fractile` command. Each one imports its own code, as the server's takes seconds and `odoo` needs none of it."""

import os
import re
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.errors import Problem
from app.odoo.options import Options, Push

if TYPE_CHECKING:
    from app.services.context import Context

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
    from app import server

    # By default this signal ends Python on the spot, before it has stopped the worker.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    server.serve(_context(), host, port, workers, with_worker=not no_worker, with_demo=demo)


@commands.command()
def worker(until_input_closes: Annotated[bool, typer.Option(hidden=True)] = False) -> None:
    """Run jobs. Any number of workers can share a database."""
    from app import server
    from app.jobs.worker import work
    from app.storage.migrate import migrate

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
    from app.storage.datasets import split_oversized_chunks
    from app.storage.migrate import migrate

    database = _context().database
    migrate(database)
    for name in sorted(split_oversized_chunks(database)):
        print(f"Dataset {name!r} is now stored in smaller chunks.")
    print("The database is up to date.")


@commands.command()
def backup(file: Annotated[Path, typer.Argument(help="The copy to write. It must not exist yet.")]) -> None:
    """Copy the database as of one moment. Fractile can keep running."""
    from app.storage.backup import back_up

    # By default this signal would leave the unfinished copy behind.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    back_up(_context().database, file)
    print(f"The backup is in {file} ({file.stat().st_size / 1e6:,.1f} MB).")


def _share(value: float) -> float:
    if not 0 < value < 1:
        raise typer.BadParameter("Give a number between 0 and 1, such as 0.95.")
    return value


def _model_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,79}", name):
        raise typer.BadParameter("Use up to 80 letters, digits, '_', '-' and '.', starting with a letter or digit.")
    return name


def _dataset_name(name: str | None) -> str | None:
    if name is not None and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", name):
        raise typer.BadParameter("Give the name of a dataset in Fractile, and not a file.")
    return name


@commands.command()
def odoo(
    push: Annotated[Push, typer.Option(help="Draft purchase orders, or reordering rules.")] = Push.ORDERS,
    write: Annotated[bool, typer.Option("--write", help="Write to Odoo. Without it, only show what would be.")] = False,
    approved: Annotated[
        bool, typer.Option("--approved", help="Make no plan, and push only the orders that a buyer has approved.")
    ] = False,
    service_level: Annotated[float, typer.Option(callback=_share, help="The chance of no stockout in a cycle.")] = 0.95,
    review_days: Annotated[int, typer.Option(min=1, max=365, help="The days until you order again.")] = 7,
    holding_rate: Annotated[
        float, typer.Option(min=0.001, max=10, help="Yearly holding cost over price, to weigh price breaks.")
    ] = 0.25,
    lost_sales: Annotated[bool, typer.Option("--lost-sales", help="Customers do not wait for stock.")] = False,
    learn_lead_times: Annotated[
        bool, typer.Option("--learn-lead-times", help="Trust past receipts over the vendors' price lists.")
    ] = False,
    overwrite_rules: Annotated[
        bool, typer.Option("--overwrite-rules", help="With rules, also replace the levels that people set.")
    ] = False,
    warehouse: Annotated[list[str] | None, typer.Option(help="Only this one, by its short name. Repeatable.")] = None,
    company: Annotated[int | None, typer.Option(min=1, help="Its id. By default, that of the key's user.")] = None,
    model: Annotated[
        str, typer.Option(callback=_model_name, help="Names the model and its datasets.")
    ] = "odoo-connector",
    suppliers: Annotated[
        str | None,
        typer.Option(callback=_dataset_name, help="A dataset of vendors' terms. By default MODEL-suppliers, if any."),
    ] = None,
    history_weeks: Annotated[int, typer.Option(min=4, max=1040, help="How far back sales are read.")] = 156,
    retrain: Annotated[bool, typer.Option("--retrain", help="Train even if the model is recent.")] = False,
    timeout: Annotated[float, typer.Option(min=0.1, max=86_400, help="Seconds to wait for each answer.")] = 300,
) -> None:
    """Read sales and stock from Odoo 19, plan, and write draft orders and transfers, or reordering rules.

    Set ODOO_URL, ODOO_API_KEY and FRACTILE_URL, and where they are needed ODOO_DATABASE and FRACTILE_KEY.
    """
    if approved and push is Push.RULES:
        raise typer.BadParameter("A buyer approves orders, and not rules. Leave out --approved or --push rules.")
    from app.odoo.run import run

    run(
        Options(
            push=push,
            write=write,
            only_approved=approved,
            service_level=service_level,
            review_days=review_days,
            holding_rate=holding_rate,
            lost_sales=lost_sales,
            learn_lead_times=learn_lead_times,
            overwrite_rules=overwrite_rules,
            warehouses=warehouse or [],
            company=company,
            model=model,
            suppliers=suppliers,
            history_weeks=history_weeks,
            retrain=retrain,
            timeout=timeout,
        )
    )


def _context() -> "Context":
    from app import logs
    from app.services.context import Context
    from app.settings import from_environment

    settings = from_environment()
    logs.start(settings.log_level)
    return Context.open(settings)


def main() -> None:
    try:
        commands()
    except Problem as problem:
        sys.exit(f"fractile: {problem.detail}")
