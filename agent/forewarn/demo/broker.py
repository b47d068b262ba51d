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


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


def is_free(port: int) -> bool:
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        return False
    return True


@contextmanager
def embedded_broker() -> Iterator[int]:
    """Gives the port."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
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
        asyncio.run_coroutine_threadsafe(broker.shutdown(), loop).result(10)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@contextmanager
def subscription(port: int, agent: str, show: Callable[[Payload], None]) -> Iterator[None]:
    """Shows the agent's events. On leaving, it waits for the agent's goodbye, which comes last."""
    subscribed, offline = threading.Event(), threading.Event()

    def receive(_client: paho.Client, _data: object, message: paho.MQTTMessage) -> None:
        payload = json.loads(message.payload)
        if message.topic.endswith("/events"):
            show(payload)
        elif not payload["online"]:
            offline.set()

    client = paho.Client(CallbackAPIVersion.VERSION2, "forewarn-demo-scada")
    client.on_message = receive
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect(HOST, port)
    client.subscribe([(f"forewarn/{agent}/{topic}", 1) for topic in ("events", "status")])
    client.loop_start()
    try:
        subscribed.wait(10)
        yield
        offline.wait(5)
    finally:
        client.disconnect()
        client.loop_stop()
