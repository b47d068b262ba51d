"""Builds HTML in which any plain string is text, so that users' names can never become markup."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import TypeAlias

from forewarn.history.reports.sections import Section


class Html(str):
    """A string that is already markup."""


Content: TypeAlias = str | Iterable["Content"] | None


def tag(name: str, *children: Content, **attributes: str) -> Html:
    """Returns an element. Write `class_` for `class`, and `data_plot` for `data-plot`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{pairs}>{join(children)}</{name}>")


def join(content: Content) -> Html:
    if isinstance(content, str):
        return content if isinstance(content, Html) else Html(escape(content))
    return Html("".join(map(join, content or ())))


def table(rows: Sequence[Sequence[Content]]) -> Html | None:
    """Returns a table whose first row is its header, or None if it has no other."""
    if len(rows) < 2:
        return None
    header = tag("tr", (tag("th", cell) for cell in rows[0]))
    body = (tag("tr", (tag("td", cell) for cell in row)) for row in rows[1:])
    return tag("div", tag("table", header, body), class_="table")


def folded(summary: str, *children: Content) -> Html:
    return tag("details", tag("summary", summary), children, class_="folded")


def panel(title: str, *children: Content, **attributes: str) -> Html:
    return tag("section", tag("h2", title), children, class_="panel", **attributes)


def section_panel(section: Section, *figures: Content) -> Html:
    sentences = (tag("p", sentence) for sentence in section.sentences)
    return panel(section.title, sentences, table(section.table), figures)
