"""Systemic-risk stress testing: if this bank is in distress, what happens to the others?"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from vinestress.version import __version__

if TYPE_CHECKING:
    from vinestress.cube import open_cube
    from vinestress.data import Panel, read_panel
    from vinestress.errors import InputError, VinestressError, VinestressWarning
    from vinestress.flows import run
    from vinestress.spec import Spec


__all__ = [
    "InputError",
    "Panel",
    "Spec",
    "VinestressError",
    "VinestressWarning",
    "__version__",
    "open_cube",
    "read_panel",
    "run",
]

# Prefect reports usage unless these are set before it is imported. Every worker imports this package first.
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["DO_NOT_TRACK"] = "1"

# Imported on first use, so that `--help` and queries pay for neither Prefect nor numba.
_HOMES = {
    "InputError": "errors",
    "Panel": "data",
    "Spec": "spec",
    "VinestressError": "errors",
    "VinestressWarning": "errors",
    "open_cube": "cube",
    "read_panel": "data",
    "run": "flows",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"vinestress.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'vinestress' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
