"""The Prefect flows and tasks. `run` sweeps a spec, and `run_daily` brings its cube and its publications up to date."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vinestress.flows.daily import run_daily
    from vinestress.flows.sweep import run

__all__ = ["run", "run_daily"]

# Imported on first use: the private server and cluster run modules of this package, and need neither.
_HOMES = {"run": "sweep", "run_daily": "daily"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"vinestress.flows.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'vinestress.flows' has no attribute {name!r}")
