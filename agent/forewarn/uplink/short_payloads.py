"""Shorter forms of the JSON payloads, for a broker that limits the size of a packet."""

from collections.abc import Iterator

from forewarn.core.payloads import Payload


def shorter_alarms(payload: Payload) -> Iterator[Payload]:
    """Yields ever shorter forms of an event or an alarm state.

    The less important sensors are dropped first, then the end of the message, then the last sensor.
    """
    sensors, message = payload["sensors"], payload["message"]
    while sensors or message:
        if len(sensors) > 1 or not message:
            sensors = sensors[: len(sensors) // 2]
        else:
            message = message[: len(message) // 2]
        yield payload | {"sensors": sensors, "message": message, "truncated": True}


def shorter_frames(payload: Payload) -> Iterator[Payload]:
    """Yields ever shorter forms of a frame's telemetry.

    The forecasts, which are most of its size, are dropped first, and then the expected values.
    """
    without_forecasts = payload | {"forecast": None, "margin": None, "truncated": True}
    yield without_forecasts
    yield without_forecasts | {"expected": None}
