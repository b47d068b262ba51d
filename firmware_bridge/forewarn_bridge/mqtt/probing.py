"""The listener with which `forewarn probe` reads from a broker for a short time."""

import contextlib
import time
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from forewarn_bridge.driver import PolledDevice, ProbeResult, SettingError
from forewarn_bridge.mqtt.connection import InputConnection
from forewarn_bridge.mqtt.device import explain_absence
from forewarn_bridge.mqtt.payloads import Message
from forewarn_bridge.mqtt.sensor import TopicSensor
from forewarn_bridge.mqtt.subscriber import explain_failure
from forewarn_bridge.passwords import is_password_available
from forewarn_bridge.readings import without_rounding_error
from forewarn_bridge.settings import Device

MAX_LISTENING_S = 30.0
"""A probe listens for the device's `stale_after`, but no longer than this."""
WAKE_INTERVAL_S = 0.1


class Listener:
    """A listener on some topics, with a client id that does not displace a running agent's."""

    def __init__(self, device: Device, topics: Sequence[str]) -> None:
        self._device = replace(device, client_id=device.client_id and f"{device.client_id}-probe")
        self._topics = topics
        self.duration_s = min(device.stale_after, MAX_LISTENING_S)
        """How long to listen. It may be changed while listening."""
        self.failure: str | None = None
        """Why the connection failed, if it did."""
        self.refusals: dict[str, str] = {}

    def messages(self) -> Iterator[Message]:
        """Yields each message, until the time is up or nothing more can come."""
        if not is_password_available(self._device):
            self.failure = "not tested, since only the service has the password; see its status"
            return
        try:
            with contextlib.closing(InputConnection(self._device)) as connection:
                self.refusals = connection.refusals
                for topic in self._topics:
                    connection.add_topic(topic)
                began = time.monotonic()
                while time.monotonic() - began < self.duration_s:
                    if len(self.refusals) == len(self._topics):
                        return
                    if message := connection.receive(WAKE_INTERVAL_S):
                        yield message
        except (OSError, SettingError) as error:
            self.failure = explain_failure(error, self._device)


def probe_sensors(device: PolledDevice) -> list[ProbeResult]:
    """Returns each sensor's first value that is not retained, and how long that took to come."""
    sensors = [TopicSensor(source) for source in device.sources]
    waiting: dict[str, list[TopicSensor]] = {}
    for sensor in sensors:
        waiting.setdefault(sensor.topic, []).append(sensor)
    listener, began = Listener(device.settings, list(waiting)), time.monotonic()
    results: dict[TopicSensor, ProbeResult] = {}
    for message in listener.messages():
        for sensor in waiting.get(message.topic, ()):
            sensor.receive(message)
            for value in sensor.take_values():
                number = None if value.problem else without_rounding_error(value.number)
                latency_ms = round(1000 * (time.monotonic() - began))
                results.setdefault(
                    sensor, ProbeResult(value.raw, number, latency_ms, value.problem)
                )
        if len(results) == len(sensors):
            break
    return [
        results.get(sensor) or _no_value(sensor, listener, device.settings) for sensor in sensors
    ]


def _no_value(sensor: TopicSensor, listener: Listener, device: Device) -> ProbeResult:
    problem = explain_absence(sensor, listener.refusals)
    if sensor.topic not in listener.refusals:
        if not sensor.absence and listener.duration_s < device.stale_after:
            problem = f"nothing new on {sensor.topic} yet; to wait for longer, give it as --topic"
        problem = f"no value in {listener.duration_s:g} s: {problem}"
    raw = sensor.retained.raw if sensor.retained else None
    return ProbeResult(raw, problem=listener.failure or problem)
