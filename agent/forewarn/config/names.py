"""The rule for names, and text from files and devices made fit for a config or a terminal."""

import re
from collections.abc import Container

MAX_NAME_CHARACTERS = 100
NAME_RULE = f"a name has 1 to {MAX_NAME_CHARACTERS} printable characters, and no /, + or #"
# Names become parts of MQTT topics, in which the excluded characters are special or forbidden.
_VALID_NAME = re.compile(rf"[^/+#\x00-\x1f\x7f-\x9f\ufffe\uffff]{{1,{MAX_NAME_CHARACTERS}}}")


def is_valid_name(name: str) -> bool:
    return bool(_VALID_NAME.fullmatch(name))


def printable(text: str) -> str:
    """Returns the text on one line, with an escape such as `\\n` for each invisible character."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def usable_name(text: str, taken: Container[str] = ()) -> str:
    """Returns the nearest name that can be part of an MQTT topic, and is not `taken`."""
    visible = "".join(each if each.isprintable() else " " for each in text)
    stem = re.sub("[/+#]", "_", visible) or "unnamed"
    name, copies = stem[:MAX_NAME_CHARACTERS], 1
    while name in taken:
        copies += 1
        suffix = f"_{copies}"
        name = stem[: MAX_NAME_CHARACTERS - len(suffix)] + suffix
    return name
