"""The error for mistakes that the user can correct, and the words for errors."""

import difflib
from collections.abc import Iterable

MAX_LISTED_CHOICES = 20


class InputError(Exception):
    """An error raised for bad input or a bad config, which the user can correct.

    Its message says where the mistake is and how to fix it. The command line prints the message
    with no traceback, and exits with code 2.
    """


def describe_bug(error: Exception) -> str:
    """Names an unexpected exception, without its text, which could quote a secret."""
    return f"an error in Forewarn itself ({type(error).__name__}); see the log"


def suggest_name(name: str, known: Iterable[str]) -> str:
    """Returns a hint to end a message about an unknown name: the closest match, or the choices."""
    known = list(known)
    folded = {choice.casefold(): choice for choice in known}
    if close := difflib.get_close_matches(name.casefold(), folded, n=1):
        return f"did you mean '{folded[close[0]]}'?"
    if not known:
        return "none is defined"
    ellipsis = ", …" if len(known) > MAX_LISTED_CHOICES else ""
    return f"choose from {', '.join(known[:MAX_LISTED_CHOICES])}{ellipsis}"
