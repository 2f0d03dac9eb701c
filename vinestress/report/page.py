"""Put a headline, sections and their packed numbers into one HTML file that needs nothing else."""

import base64
import json
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path

import jinja2
import pandas as pd

from vinestress.cube.export import replacing
from vinestress.report.headline import Headline
from vinestress.report.packing import Pack
from vinestress.report.view import Choice, View
from vinestress.version import __version__

_MOST_LISTED = 200
_NUMBER = re.compile(r"-?[\d,.]+(e-\d+)?%?|–")


@dataclass(frozen=True, eq=False)
class Listing:
    """Words, a table or a text that no selector changes. A `folded` one is closed until it is clicked."""

    title: str
    about: str = ""
    table: pd.DataFrame | None = None
    text: str = ""
    folded: bool = False

    @property
    def rows(self) -> list[list[str]]:
        return [] if self.table is None else self.table[:_MOST_LISTED].astype(str).fillna("–").to_numpy().tolist()

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold only numbers, and so are aligned to the right."""
        return [all(map(_NUMBER.fullmatch, column)) for column in zip(*self.rows, strict=True)]


@dataclass(frozen=True, eq=False)
class Page:
    """A report.

    Attributes:
        sections: the views and listings under each heading.
        packs: the numbers of those views.
        axes, choice: the labels of each selector, and the position at which it starts.
        cautions: what the reader must know before trusting the headline.
    """

    headline: Headline
    sections: dict[str, Sequence[View | Listing]]
    packs: Sequence[Pack] = ()
    axes: dict[str, list[str]] = field(default_factory=dict)
    choice: Choice = field(default_factory=dict)
    cautions: Sequence[str] = ()


def _asset(name: str) -> str:
    return (files("vinestress.report") / "assets" / name).read_text(encoding="utf-8")


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")


@cache
def _plotly() -> tuple[str, str]:
    """plotly.js's licence notice, and the library at a third of its size."""
    from plotly.offline import get_plotlyjs

    source = get_plotlyjs()
    return source.partition("*/")[0].strip("/*\n"), _text(zlib.compress(source.encode()))


def _manifest(page: Page) -> bytes:
    packs = [
        {"kept": None if pack.kept is None else pack.kept.tolist(), "arrays": pack.arrays, "views": pack.views}
        for pack in page.packs
    ]
    manifest = {"axes": page.axes, "choice": page.choice, "packs": packs}
    return zlib.compress(json.dumps(manifest, allow_nan=False, separators=(",", ":")).encode())


def write_page(page: Page, out: str | PathLike[str]) -> Path:
    """Write the report. Users' text reaches the page only escaped, or packed as data."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests["view"] = lambda block: isinstance(block, View)
    notice, plotly = _plotly() if page.packs else ("", "")
    html = environment.from_string(_asset("page.html")).render(
        page=page,
        sections={heading: blocks for heading, blocks in page.sections.items() if blocks},
        version=__version__,
        css=_asset("page.css"),
        script=_asset("unpack.js") + _asset("page.js"),
        notice=notice,
        plotly=plotly,
        manifest=_text(_manifest(page)),
        numbers=_text(b"".join(pack.content for pack in page.packs)),
    )
    with replacing(out) as draft:
        draft.write_text(html, encoding="utf-8")
    return Path(out)
