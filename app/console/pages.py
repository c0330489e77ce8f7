"""Puts the console into the application."""

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from app.console import buying, buying_actions, datasets, decide, models, start


def install(app: FastAPI) -> None:
    for router in (
        start.router,
        start.door,
        datasets.router,
        models.router,
        decide.router,
        buying.router,
        buying_actions.router,
    ):
        app.include_router(router)
    app.mount("/console/static", StaticFiles(packages=[("app.console", "static")]))
