"""The words by which an export says whether a reading can be trusted."""

import re

from forewarn.history.reader.cells.vocabulary import normalize

STATUS_FLAGS = re.compile(r"[{\[(<][^{\[(<]*[}\])>](?: ?@ ?\w+)?$")
"""Flags in brackets, such as {fault,stale}. Niagara may add a priority, as in {ok} @ 10."""
_GOOD_FLAG = re.compile(
    r"good|ok\b|normal|valid|gut\b|gultig|bon|overrid|warn|(in.?|unacked.?)?alarm"
)
"""A value that is in alarm, or was set by hand, is still the true value."""
_BAD_FLAG = re.compile(
    r"bad|uncertain|questionable|doubt|invalid|stale|err|fail|not? ?(connect|data)|"
    r"comm(?!ent|and|iss)|timeout|schlecht|ungultig|unsicher|mauvais"
    r"|[eud]$"  # FactoryTalk: error, uninitialised, disabled
)
_FAULT_FLAG = re.compile(r"fault|down|disabled|null|offline|out.?of.?service|unreliable")
"""Words that may describe either a sensor or the machine that it measures."""


def _split_flags(status: str) -> list[str]:
    """Returns the flags in a status like `{fault, stale}`, `[down stale]` or `Bad|Stale`."""
    separator = r"[{}\[\]()<>,;|+]"
    if STATUS_FLAGS.match(status := normalize(status)):
        separator += r"|(?<!\bno)(?<!\bnot)(?<!\bout)(?<!\bof) "
    return [flag.strip() for flag in re.split(separator, status)]


def is_bad(status: str, is_of_sensor: bool = True) -> bool:
    """Returns whether a status marks a reading as unreliable.

    A machine's status of Fault does not, since its readings then matter most.
    """
    flags = _split_flags(status)
    return any(
        _BAD_FLAG.match(flag) or (is_of_sensor and _FAULT_FLAG.match(flag)) for flag in flags
    )


def is_good(status: str) -> bool:
    return any(map(_GOOD_FLAG.match, _split_flags(status))) and not is_bad(status)
