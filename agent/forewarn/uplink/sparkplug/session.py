"""An edge node's side of one Sparkplug session. Values in, messages out; no I/O."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from forewarn.uplink.messages import BrokerLimits, Message
from forewarn.uplink.sparkplug.payload import REBIRTH, Metric, Type, encode

NODE = ""
Picture = Mapping[str, Sequence[Metric]]
"""The current metrics of the node, and of each device that is alive."""


def message_type(topic: str) -> str:
    return topic.split("/")[2]


class Session:
    def __init__(self, group: str, node: str, birth_death_seq: int) -> None:
        self._group = group
        self._node = node
        self._bd_seq = Metric("bdSeq", Type.INT64, birth_death_seq)
        self._seq = 0
        self._told: dict[str, dict[str, Metric]] = {}
        self._born_at: dict[str, float] = {}
        self.limits = BrokerLimits()
        self.too_large: dict[str, int] = {}
        """By topic: the size of a message that could not be sent. A birth cannot be split."""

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
        # No data may name a metric that no birth has declared, or be older than its birth.
        if any(
            current[device].keys() - self._told[device].keys() or now < self._born_at[device]
            for device in current.keys() & self._told.keys()
        ):
            self.rebirth()
        if not self._told:
            self._seq = 0
            yield from self._birth(now, NODE, current[NODE])
            if not self._told:
                return
        for device in sorted(self._told.keys() - current.keys()):
            del self._told[device]
            yield from self._numbered(self._message(now, "DDEATH", device, []))
        for device, metrics in current.items():
            if device not in self._told:
                yield from self._birth(now, device, metrics)
            elif changed := [m for m in metrics.values() if m != self._told[device][m.name]]:
                self._told[device] = metrics
                yield from self.data(now, device, self._since_birth(device, changed))

    def data(self, now: float, device: str, metrics: Sequence[Metric]) -> Iterator[Message]:
        """In as many messages as the broker's packet size calls for."""
        message = self._message(now, "DDATA" if device else "NDATA", device, metrics)
        if self.limits.fits(message) or len(metrics) == 1:
            yield from self._numbered(message)
        else:
            yield from self.data(now, device, metrics[: len(metrics) // 2])
            yield from self.data(now, device, metrics[len(metrics) // 2 :])

    def _birth(self, now: float, device: str, metrics: dict[str, Metric]) -> Iterator[Message]:
        kind = "DBIRTH" if device else "NBIRTH"
        if self.topic(kind, device) in self.too_large:
            return
        control = [] if device else [self._bd_seq, Metric(REBIRTH, Type.BOOLEAN, False)]
        birth = self._message(now, kind, device, [*control, *metrics.values()])
        for message in self._numbered(birth):
            self._told[device], self._born_at[device] = metrics, now
            yield message

    def _since_birth(self, device: str, metrics: Iterable[Metric]) -> list[Metric]:
        """A frame is stamped with its start, and a host drops a value that predates the birth."""
        birth = self._born_at[device]
        return [replace(m, time=birth) if m.time and m.time < birth else m for m in metrics]

    def _message(self, now: float, kind: str, device: str, metrics: Iterable[Metric]) -> Message:
        return Message(self.topic(kind, device), encode(now, self._seq, metrics), qos=0)

    def _numbered(self, message: Message) -> Iterator[Message]:
        """Only a message that can be sent uses up its `seq`."""
        if self.limits.fits(message):
            self._seq = (self._seq + 1) % 256
            yield message
        else:
            self.too_large[message.topic] = message.size
