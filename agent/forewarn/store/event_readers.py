"""How far each reader of the events has got. The readers are the destinations of notifications."""

from collections.abc import Collection

from forewarn.store.metadata import StoreMetadata

_POSITION, _FIRST_NEW = "reader/", "reader-first/"
"""The starts of the names of a reader's two counters. The second is 0 once the reader is gone."""


class EventReaders:
    """The readers' positions, as counters. The class is not thread-safe: `Store` holds the lock."""

    def __init__(self, metadata: StoreMetadata) -> None:
        self._metadata = metadata
        self.has_changes = False

    def configure(self, names: Collection[str]) -> None:
        """Adds the readers that are new, and forgets any others, so that they keep no events."""
        counters, known = self._metadata.counters, self._names()
        for name in known - set(names):
            self._set(_FIRST_NEW + name, 0)
        for name in set(names) - known:
            self._set(_FIRST_NEW + name, counters["seq"] + 1)
            self._set(_POSITION + name, 0)

    def position(self, name: str) -> tuple[int, int]:
        """Returns the last seq that the reader is done with, and the first since it was added."""
        return self._metadata.counters[_POSITION + name], self._metadata.counters[_FIRST_NEW + name]

    def move(self, name: str, seq: int) -> None:
        self._set(_POSITION + name, seq)

    @property
    def slowest_position(self) -> int:
        positions = (self._metadata.counters[_POSITION + name] for name in self._names())
        return min(positions, default=self._metadata.counters["seq"])

    def _names(self) -> set[str]:
        return {
            counter.removeprefix(_FIRST_NEW)
            for counter, seq in self._metadata.counters.items()
            if counter.startswith(_FIRST_NEW) and seq
        }

    def _set(self, counter: str, value: int) -> None:
        self.has_changes |= self._metadata.counters[counter] != value
        self._metadata.counters[counter] = value
