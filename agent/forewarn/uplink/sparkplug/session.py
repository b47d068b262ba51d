"""An edge node's side of one Sparkplug session. Values in, messages out; no I/O."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from forewarn.uplink.connection import Message
from forewarn.uplink.sparkplug.payload import REBIRTH, Metric, Type, encode

NODE = ""
Picture = Mapping[str, Sequence[Metric]]
"""The current metrics of the node, and of each device that is alive."""


class Session:
    def __init__(self, group: str, node: str, birth_death_seq: int) -> None:
        self._group = group
        self._node = node
        self._bd_seq = Metric("bdSeq", Type.INT64, birth_death_seq)
        self._seq = 0
        self._told: dict[str, dict[str, Metric]] = {}

    def topic(self, kind: str, device: str = NODE) -> str:
        return "/".join(filter(None, ["spBv1.0", self._group, kind, self._node, device]))

    def death(self, now: float) -> Message:
        return Message(self.topic("NDEATH"), encode(now, None, [self._bd_seq]), qos=1)

    def born(self, device: str) -> bool:
        return device in self._told

    def rebirth(self) -> None:
        """The next update gives births only."""
        self._told = {}

    def update(self, now: float, picture: Picture) -> Iterator[Message]:
        """What a host needs in order to hold `picture`: births, deaths, and changes."""
        current = {device: {m.name: m for m in metrics} for device, metrics in picture.items()}
        if any(
            current[d].keys() - self._told[d].keys() for d in current.keys() & self._told.keys()
        ):
            self.rebirth()  # no data may name a metric that no birth has declared
        if not self._told:
            self._seq = 0
            control = [self._bd_seq, Metric(REBIRTH, Type.BOOLEAN, False)]
            yield self._message(now, "NBIRTH", NODE, [*control, *picture[NODE]])
            self._told = {NODE: current[NODE]}
        for device in sorted(self._told.keys() - current.keys()):
            yield self._message(now, "DDEATH", device, [])
        for device, metrics in current.items():
            if device not in self._told:
                yield self._message(now, "DBIRTH", device, metrics.values())
            elif changed := [m for m in metrics.values() if m != self._told[device][m.name]]:
                yield self._message(now, "DDATA" if device else "NDATA", device, changed)
        self._told = current

    def history(self, now: float, device: str, metrics: Iterable[Metric]) -> Message:
        return self._message(now, "DDATA", device, metrics)

    def _message(self, now: float, kind: str, device: str, metrics: Iterable[Metric]) -> Message:
        seq, self._seq = self._seq, (self._seq + 1) % 256
        return Message(self.topic(kind, device), encode(now, seq, metrics), qos=0)
