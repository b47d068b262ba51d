"""Mistakes that the user can put right."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """Bad input or config. The message names the place and the cure; the exit code is 2."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about a name that is not among `known`."""
    known = list(known)
    folded = {choice.casefold(): choice for choice in known}
    if close := difflib.get_close_matches(name.casefold(), folded, n=1):
        return f"did you mean '{folded[close[0]]}'?"
    if not known:
        return "none is defined"
    return f"choose from {', '.join(known[:20])}{', …' if len(known) > 20 else ''}"
