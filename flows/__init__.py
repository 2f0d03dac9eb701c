"""The Prefect flows: `run` sweeps a spec, `run_daily` publishes its day, and `run_whatif` sweeps scenarios."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vinestress.flows.daily import run_daily
    from vinestress.flows.network import rolling_network
    from vinestress.flows.sweep import run
    from vinestress.flows.whatif import run_whatif

__all__ = ["rolling_network", "run", "run_daily", "run_whatif"]

# Imported on first use: the private server and cluster run modules of this package, and need none of them.
_HOMES = {"rolling_network": "network", "run": "sweep", "run_daily": "daily", "run_whatif": "whatif"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"vinestress.flows.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'vinestress.flows' has no attribute {name!r}")
