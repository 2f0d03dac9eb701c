"""`vinestress status`: how far a cube is, and what went wrong."""

import json
from enum import StrEnum
from typing import Annotated

import typer

from vinestress.cli.output import Format, FormatOption, print_frame
from vinestress.cli.output import show as show_line


class Listing(StrEnum):
    SUMMARY = "summary"
    FAILURES = "failures"
    NOTES = "notes"
    REVISIONS = "revisions"


def status(
    cube: Annotated[str, typer.Argument(metavar="CUBE", help="The cube's folder, or its s3:// address.")],
    show: Annotated[Listing, typer.Option(help="The summary, or one of the cube's lists in full.")] = Listing.SUMMARY,
    format: FormatOption = Format.TABLE,
) -> None:
    """Show how far a cube is, its latest figures, and why any cells failed."""
    import pandas as pd

    from vinestress.cube import read_failures, read_notes, read_revisions
    from vinestress.sweep.summary import summarise

    if show is not Listing.SUMMARY:
        frame = {"failures": read_failures, "notes": read_notes, "revisions": read_revisions}[show](cube)
        if "revised_at" in frame:
            frame["revised_at"] = frame["revised_at"].dt.strftime("%Y-%m-%dT%H:%M:%SZ")
        print_frame(frame, format)
    elif format is Format.JSON:
        print(json.dumps(summarise(cube).to_dict(), indent=1))
    elif format is Format.CSV:
        figures = summarise(cube).to_dict()
        columns = ("path", "kind", "dates", "first", "last", "ok", "inactive", "failed", "pending")
        print_frame(pd.DataFrame([{name: figures[name] for name in columns}]), format)
    else:
        for line in summarise(cube).lines():
            show_line(line)
