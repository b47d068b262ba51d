"""The readings of one MQTT device, made from its sensors' values. It does no I/O."""

import math
from collections.abc import Iterator, Mapping

from forewarn_bridge.driver import REPEAT_AFTER_INTERVALS, PolledDevice
from forewarn_bridge.mqtt.errors import refused_subscription_message
from forewarn_bridge.mqtt.sensor import TopicSensor, Value
from forewarn_bridge.readings import Reading


class MqttDevice:
    """A device whose sensors each keep a value until the next, or until `stale_after` has passed.

    It gives a reading for each new value, when a value is lost, and at least once an `interval`.
    """

    def __init__(self, device: PolledDevice, poll_interval_s: float) -> None:
        self._name = device.name
        self._stale_after = device.settings.stale_after
        repeat_after_s = REPEAT_AFTER_INTERVALS * device.settings.interval
        self._repeat_after_s = repeat_after_s - poll_interval_s / 2  # at the nearest poll
        self.sensors = [TopicSensor(source) for source in device.sources]
        self._latest: dict[int, tuple[float, Value]] = {}
        """By position: the poll that found the sensor's latest value, and that value."""
        self._first_poll_at = math.inf
        self._answering_since = math.inf
        """The first poll without a failure, since the last one that had a failure."""
        self._last_message_at = self._last_reading_at = -math.inf
        self._message_count = 0
        self._last_health: object = None

    def poll(
        self, now: float, failure: str | None, refusals: Mapping[str, str]
    ) -> Iterator[Reading]:
        """Yields the readings that are due. `failure` and `refusals` are the subscriber's."""
        self._first_poll_at = min(self._first_poll_at, now)
        arrivals = [sensor.take_values() for sensor in self.sensors]
        count = sum(sensor.message_count for sensor in self.sensors)
        if count != self._message_count or any(arrivals):
            self._message_count, self._last_message_at = count, now
        # The last reading has every sensor's newest value, and so on backwards.
        for age in range(max(map(len, arrivals)), 0, -1):
            for position, values in enumerate(arrivals):
                if len(values) >= age:
                    self._latest[position] = now, values[-age]
            yield self._record(now, self._reading(now, None, refusals))
        if not any(arrivals):
            if failure:  # a newer value may be published meanwhile, and would never arrive
                self._latest.clear()
            reading = self._reading(now, failure, refusals)
            is_due = now - self._last_reading_at >= self._repeat_after_s
            if is_due or _health(reading) != self._last_health:
                yield self._record(now, reading)

    def _record(self, now: float, reading: Reading) -> Reading:
        self._last_reading_at, self._last_health = now, _health(reading)
        return reading

    def _reading(self, now: float, failure: str | None, refusals: Mapping[str, str]) -> Reading:
        stale_before = now - self._stale_after
        is_silent = self._last_message_at < stale_before
        values, problems, overdue = [math.nan] * len(self.sensors), {}, set()
        if failure or is_silent:
            self._answering_since = math.inf
            failure = failure or self._explain_silence(refusals)
            is_overdue = is_silent and self._first_poll_at <= stale_before
            return Reading(self._name, values, failure=failure, is_overdue=is_overdue)
        self._answering_since = min(self._answering_since, now)
        for position, sensor in enumerate(self.sensors):
            found_at, value = self._latest.get(position, (-math.inf, None))
            if not value or found_at < stale_before:
                problems[position] = explain_absence(sensor, refusals)
                # Topics stop and start one by one. A sensor is blamed only if its device has gone
                # on without it, so that a lost device raises one alarm.
                if self._last_message_at - max(found_at, self._answering_since) > self._stale_after:
                    overdue.add(position)
            elif value.problem:
                problems[position] = value.problem
            else:
                values[position] = value.number
        return Reading(self._name, values, problems, overdue_positions=frozenset(overdue))

    def _explain_silence(self, refusals: Mapping[str, str]) -> str:
        refused = (sensor for sensor in self.sensors if sensor.topic in refusals)
        return _explain_quiet_topic(next(refused, self.sensors[0]), refusals)


def _health(reading: Reading) -> object:
    """Returns what the alarms depend on, so that a change need not wait for a long `interval`."""
    return reading.failure, reading.is_overdue, set(reading.problems), reading.overdue_positions


def explain_absence(sensor: TopicSensor, refusals: Mapping[str, str]) -> str:
    """Returns why a sensor has had no value lately, and what to check."""
    if sensor.absence and sensor.topic not in refusals:
        return f"{sensor.topic}: {sensor.absence}"
    return _explain_quiet_topic(sensor, refusals)


def _explain_quiet_topic(sensor: TopicSensor, refusals: Mapping[str, str]) -> str:
    if reason := refusals.get(sensor.topic):
        return refused_subscription_message(sensor.topic, reason)
    if sensor.message_count:
        problem = f"messages on {sensor.topic} have stopped; check the publisher"
    elif sensor.retained:
        problem = f"{sensor.topic} has only a retained message, of unknown age; check the publisher"
    else:
        problem = f"nothing has come on {sensor.topic}; check it, and the broker's access rules"
    return f"{problem}, or raise interval if it publishes seldom"
