"""Shorter forms of the JSON payloads, for a broker that limits the size of a packet."""

from collections.abc import Iterator

from forewarn.core.payloads import Payload


def shorter_alarms(payload: Payload) -> Iterator[Payload]:
    """Of an event or an alarm state: the lesser sensors go first, then the end of the message."""
    sensors, message = payload["sensors"], payload["message"]
    while sensors or message:
        if len(sensors) > 1 or not message:
            sensors = sensors[: len(sensors) // 2]
        else:
            message = message[: len(message) // 2]
        yield payload | {"sensors": sensors, "message": message, "truncated": True}


def shorter_frames(payload: Payload) -> Iterator[Payload]:
    """Forecasts are three quarters of a frame's telemetry."""
    yield payload | {"forecast": None, "margin": None, "truncated": True}
