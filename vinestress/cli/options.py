"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

SpecArgument = Annotated[Path, typer.Argument(metavar="SPEC", help="The spec, a TOML file.", show_default=False)]
DateOption = Annotated[str | None, typer.Option("--date", help="Year-month-day. The spec's last date by default.")]
ModelsOption = Annotated[
    list[str] | None, typer.Option("--model", help="A model; repeat it for several. The spec's by default.")
]
LevelOption = Annotated[
    float | None, typer.Option(help="The quantile at which effects are read. The spec's by default.")
]
DrawsOption = Annotated[int | None, typer.Option(help="The number of draws. The spec's by default.")]
