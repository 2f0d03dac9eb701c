"""The errors and warnings whose text is written for the user."""

import difflib
import warnings
from collections.abc import Iterable

_MOST_CHOICES_LISTED = 15


class VinestressError(Exception):
    """The work could not be done. The command line prints the message and exits with status 1."""


class InputError(VinestressError, ValueError):
    """A file, spec or argument is wrong. The command line prints the message and exits with status 2."""


class VinestressWarning(UserWarning):
    """A result was given, with a doubt that the user should know of."""


def warn(message: str) -> None:
    """Tell the user of a doubt: a Python warning, which the command line prints as one line."""
    warnings.warn(message, VinestressWarning, stacklevel=3)


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `name`, or lists the choices where none is near."""
    known = [str(choice) for choice in choices]
    by_case = {choice.casefold(): choice for choice in known}
    nearest = difflib.get_close_matches(name.strip().casefold(), by_case, n=1)
    if nearest:
        return f"Did you mean {by_case[nearest[0]]!r}?"
    if not known:
        return "There are none to choose from."
    more = len(known) - _MOST_CHOICES_LISTED
    return f"Choose from {', '.join(known[:_MOST_CHOICES_LISTED])}{f' and {more} more' if more > 0 else ''}."
