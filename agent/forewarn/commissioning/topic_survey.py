"""A survey of a broker, which listens briefly to list its topics, and the values in each."""

import contextlib
import logging
from collections.abc import Iterator
from itertools import islice

from forewarn.core.payloads import Payload
from forewarn.errors import InputError
from forewarn.formatting import format_duration, json_number
from forewarn_bridge.mqtt.errors import refused_subscription_message
from forewarn_bridge.mqtt.paths import Filter, JsonPath, Step, filter_text, format_path
from forewarn_bridge.mqtt.payloads import (
    Message,
    UnreadableMessageError,
    is_ifm_process_data,
    shorten,
    to_number,
)
from forewarn_bridge.mqtt.probing import Listener
from forewarn_bridge.mqtt.topics import check_filter
from forewarn_bridge.readings import NoValueError
from forewarn_bridge.settings import Device

log = logging.getLogger(__name__)
MAX_ROWS = 1000
"""The most rows from new messages. Retained messages get as many, and so cannot crowd them out."""
MAX_ROWS_PER_TOPIC = 100
"""The most rows of one topic, unless the filter has no wildcard."""
MAX_DEPTH = 20
MAX_LISTED_ITEMS = 8
"""Of a longer list whose items have no names, such as a waveform, only the start is listed."""
NAME_KEYS = ("id", "name", "tag", "tagname", "tagName", "key", "port", "channel")
"""The keys by which gateways name the items of a list, whose order may change between messages."""


class TopicSurvey:
    """The latest value at each path of each topic, up to a limit."""

    def __init__(self, rows_per_topic: int) -> None:
        self._rows_per_topic = rows_per_topic
        self._rows: dict[str, dict[str | None, Payload]] = {}
        self._counts = {True: 0, False: 0}
        """The numbers of rows that were added from retained messages, and from new ones."""
        self.is_incomplete = False

    def add(self, message: Message) -> None:
        # One row more than fits is enough to find out that some are left out.
        for row in islice(_message_rows(message), self._rows_per_topic + 1):
            rows = self._rows.get(message.topic, {})
            if row["field"] not in rows:
                if len(rows) >= self._rows_per_topic or self._counts[row["retained"]] >= MAX_ROWS:
                    self.is_incomplete = True
                    continue
                self._counts[row["retained"]] += 1
            self._rows.setdefault(message.topic, rows)[row["field"]] = row

    def records(self) -> list[Payload]:
        return [row for _, rows in sorted(self._rows.items()) for row in rows.values()]


def survey_device(device: Device, topic: str | None = None) -> tuple[list[Payload], str | None]:
    """Returns records of the values on the topics that match a filter, and why none came.

    If a filter is given, it waits up to the whole of `stale_after` for the first message.
    """
    is_given, topic = topic is not None, "#" if topic is None else topic
    try:
        check_filter(topic)
    except ValueError as error:
        raise InputError(f"--topic: {error}") from error
    listener = Listener(device, [topic])
    survey = TopicSurvey(MAX_ROWS_PER_TOPIC if {"+", "#"} & set(topic) else MAX_ROWS)
    usual_duration_s = listener.duration_s
    if is_given and device.stale_after > usual_duration_s:
        listener.duration_s = device.stale_after
        log.info("waiting up to %s for a message", format_duration(device.stale_after))
    for message in listener.messages():
        survey.add(message)
        listener.duration_s = usual_duration_s
    records, problem = survey.records(), listener.failure
    if reason := listener.refusals.get(topic):
        problem = f"{refused_subscription_message(topic, reason)}, or give a narrower --topic"
    elif not records and not problem:
        problem = (
            f"nothing came on {topic} in {format_duration(listener.duration_s)}; check the "
            "publisher and the broker's access rules, or raise stale_after and give --topic"
        )
    if survey.is_incomplete:
        warning = "not every value is listed; to see more of one topic, name it with --topic"
        records.append({"record": "warning", "message": warning})
    return records, problem


def _message_rows(message: Message) -> Iterator[Payload]:
    row = {"record": "message", "topic": message.topic, "retained": message.is_retained}
    try:
        text = message.text()
        root = message.json().root if text.startswith(("{", "[")) else text
    except UnreadableMessageError as error:
        yield row | {"field": None, "raw": f"({error})", "value": None}
        return
    for path, item in _leaves(root, ()):
        value = None
        if not is_ifm_process_data(path):
            with contextlib.suppress(NoValueError):
                value = json_number(to_number(item), 15)
        yield row | {"field": format_path(path) or None, "raw": shorten(item), "value": value}


def _leaves(node: object, path: JsonPath) -> Iterator[tuple[JsonPath, object]]:
    """Yields the path and the value of everything in a JSON value that holds nothing further."""
    if not (node and isinstance(node, dict | list) and len(path) < MAX_DEPTH):
        yield path, node
        return
    named_by = path[-1].keys if path and isinstance(path[-1], Filter) else ()
    for step, child in node.items() if isinstance(node, dict) else _items(node):
        if step not in named_by or len(node) == 1:
            yield from _leaves(child, (*path, step))


def _items(items: list[object]) -> list[tuple[Step, object]]:
    """Returns the items of a list, each with the step that is most likely to find it again."""
    namings: list[dict[Step, object]] = []
    for key in NAME_KEYS:
        names = [filter_text(item.get(key)) if isinstance(item, dict) else None for item in items]
        if None not in names:
            filters = (Filter((key,), (str(name),)) for name in names)
            namings.append(dict(zip(filters, items, strict=True)))
    if namings:
        return list(max(namings, key=len).items())
    return list(enumerate(items[:MAX_LISTED_ITEMS]))
