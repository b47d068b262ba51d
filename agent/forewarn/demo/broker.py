"""An MQTT broker inside the process, and a subscriber that stands in for SCADA."""

import asyncio
import json
import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from amqtt.broker import Broker
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from forewarn.core.payloads import Payload

HOST = "127.0.0.1"
BROKER_TIMEOUT_S = 10
"""How long to wait for the broker to confirm a subscription, or to shut down."""
OFFLINE_TIMEOUT_S = 5
"""How long to wait at the end for the agent's offline status."""


def free_port(preferred: int = 0) -> int:
    """Returns the preferred port if it is free, and otherwise one that the system picks."""
    try:
        probe = socket.create_server((HOST, preferred))
    except OSError:
        probe = socket.create_server((HOST, 0))
    with probe:
        return int(probe.getsockname()[1])


@contextmanager
def embedded_broker() -> Iterator[int]:
    """Runs an MQTT broker in a background thread, and yields its port."""
    for library in ("amqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    port = free_port()
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    loop = asyncio.new_event_loop()
    broker = Broker(settings, loop)
    loop.run_until_complete(broker.start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield port
    finally:
        asyncio.run_coroutine_threadsafe(broker.shutdown(), loop).result(BROKER_TIMEOUT_S)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@contextmanager
def subscribe_to_events(
    port: int, agent_id: str, on_event: Callable[[Payload], None]
) -> Iterator[None]:
    """Calls `on_event` with each event that the agent publishes while the context is open.

    On exit it waits for the agent's offline status, which is published after its last event.
    """
    subscribed, offline = threading.Event(), threading.Event()

    def receive(_client: paho.Client, _data: object, message: paho.MQTTMessage) -> None:
        payload = json.loads(message.payload)
        if message.topic.endswith("/events"):
            on_event(payload)
        elif not payload["online"]:
            offline.set()

    client = paho.Client(CallbackAPIVersion.VERSION2, "forewarn-demo-scada")
    client.on_message = receive
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect(HOST, port)
    client.subscribe([(f"forewarn/{agent_id}/{topic}", 1) for topic in ("events", "status")])
    client.loop_start()
    try:
        subscribed.wait(BROKER_TIMEOUT_S)
        yield
        offline.wait(OFFLINE_TIMEOUT_S)
    finally:
        client.disconnect()
        client.loop_stop()
