"""The broker that the agent publishes to, and what SCADA receives from it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from pysparkplug._protobuf import Payload

from benchmarks.campaign.inputs import Input
from benchmarks.campaign.parts import Faults, Link, compare, interrupted
from benchmarks.plant import Site

ALWAYS = "upgrade_outgoing_qos true"
"""This has the broker queue even messages of QoS 0 for a subscriber while it reconnects."""
LIMITS = {
    "no retention": ("", "retain_available false"),
    "QoS 0 only": ("max_qos 0", ""),
    "small packets": ("", "max_packet_size 420"),
    "two in flight": ("", "max_inflight_messages 2\nmax_keepalive 10"),
}
"""For each broker with limits: the settings of the agent's listener, and of all listeners."""
DENIED_TOPICS = {
    "denies events": "forewarn/test/events",
    "denies telemetry": "forewarn/test/telemetry/#",
    "denies Sparkplug": "spBv1.0/#",
}


class Broker:
    """A Mosquitto that is stopped, or replaced by one with limits or access rules."""

    title = "Broker"

    def __init__(self, site: Site) -> None:
        self._mosquitto = site.broker
        self._restart()

    def _restart(self, listener: str = "", general: str = "") -> None:
        self._mosquitto.restart(f"allow_anonymous true\n{listener}", f"{ALWAYS}\n{general}")

    def faults(self) -> Faults:
        return {
            "stopped": partial(interrupted, self._mosquitto.stop, self._restart),
            **{name: partial(self._limited, *settings) for name, settings in LIMITS.items()},
            **{name: partial(self._denying, topic) for name, topic in DENIED_TOPICS.items()},
        }

    @contextmanager
    def _limited(self, listener: str, general: str) -> Iterator[None]:
        self._restart(listener, general)
        yield
        self._restart()

    @contextmanager
    def _denying(self, topic: str) -> Iterator[None]:
        self._mosquitto.restart(self._mosquitto.write_acl(f"topic #\ntopic deny {topic}"), ALWAYS)
        yield
        self._restart()


class BrokerLink(Link):
    """The network between the agent and its broker."""

    title = "Link to the broker"


class JsonTopics:
    """Every event arrives, in order, and each state topic ends with the alarm's present state."""

    title = "JSON over MQTT"

    def __init__(self, site: Site, inputs: list[Input]) -> None:
        self._inputs = inputs
        self.scada = site.broker.subscribe("forewarn/test/events")
        self.states = site.broker.subscribe("forewarn/test/alarms/+/hot/limit")

    def problems(self) -> list[str]:
        events = self.scada.events()
        # The agent's own alarms count here too.
        seqs = [event["seq"] for event in events]
        problems = compare("seq", list(range(1, max(seqs, default=0) + 1)), seqs)
        active = {state["machine"]: state["active"] for state in self.states.payloads("alarms")}
        for each in self._inputs:
            own = (e for e in events if (e["machine"], e["kind"]) == (each.name, "limit"))
            problems += compare(each.name, each.provoked, [e["sensors"][0]["value"] for e in own])
            problems += compare(f"state of {each.name}", [each.is_raised], [active.get(each.name)])
        whole: dict[str, dict] = {}
        return problems + [
            f"event {copy['seq']} came again with other contents"
            for copy in self.scada.payloads("events")
            if not copy.get("truncated") and whole.setdefault(copy["id"], copy) != copy
        ]

    def summary(self) -> str:
        events = len(self.scada.events())
        return f"{events} events, and {len(self.scada.messages) - events} copies under the same id"


class SparkplugHost:
    """Each alarm's `count` never falls and misses no raising, and `active` is its present state."""

    title = "Sparkplug B"

    def __init__(self, site: Site, inputs: list[Input]) -> None:
        self._inputs = inputs
        self._host = site.broker.subscribe("spBv1.0/#")
        self._decoded: set[tuple[str, bytes]] = set()
        self.counts: dict[str, list[int]] = defaultdict(list)
        """For each machine, the counts that have arrived."""
        self.active: dict[str, bool] = {}
        """The state of each machine's alarm, from the machine's birth until its death."""

    def _decode_new_messages(self) -> None:
        while self._host.messages:
            message = self._host.messages.pop(0)
            if (message.topic, message.payload) in self._decoded:  # the broker has sent it twice
                continue
            self._decoded.add((message.topic, message.payload))
            _, _, kind, _, machine = f"{message.topic}/".split("/")[:5]
            if kind == "NBIRTH":
                self.active.clear()
            elif kind == "DDEATH":
                self.active.pop(machine, None)
            for metric in Payload.FromString(message.payload).metrics:
                if metric.name == "Alarms/hot/limit/count":
                    self.counts[machine].append(metric.long_value)
                elif metric.name == "Alarms/hot/limit/active":
                    self.active[machine] = metric.boolean_value

    def problems(self) -> list[str]:
        self._decode_new_messages()
        problems = []
        for each in self._inputs:
            counts, active = self.counts[each.name], self.active.get(each.name)
            if counts[-1:] != [len(each.raisings)]:
                problems.append(
                    f"count of {each.name}: {len(each.raisings)} is due, but got {counts[-3:]}"
                )
            problems += compare(f"state of {each.name}", [each.is_raised], [active])
            problems += [
                f"the count of {each.name} fell from {earlier} to {later}"
                for earlier, later in itertools.pairwise(counts)
                if later < earlier
            ]
        return problems

    def summary(self) -> str:
        return f"{sum(map(len, self.counts.values()))} counts in {len(self._decoded)} messages"
