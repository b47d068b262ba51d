"""A real Mosquitto broker, its certificates, and a subscriber that stands in for SCADA."""

import getpass
import json
import shutil
import subprocess
import threading
import uuid
from pathlib import Path

from paho.mqtt import client as paho

from .waiting import eventually, free_port, is_listening


def make_certificate(folder, name, authority=None, address="127.0.0.1"):
    """Writes NAME.pem and NAME.key: an authority's, or a server's that `authority` signs."""
    command = (
        f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    )
    command += f" -keyout {name}.key -out {name}.pem"
    if authority:
        command += (
            f" -CA {authority}.pem -CAkey {authority}.key -addext subjectAltName=IP:{address}"
        )
        command += " -addext basicConstraints=CA:FALSE"
    else:
        command += " -addext keyUsage=keyCertSign"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


class Mosquitto:
    """A Mosquitto process with two listeners.

    `port` is open to all. `guarded_port` is the port of the second listener, which has the settings
    given to `start`.
    """

    def __init__(self, folder):
        self.folder = folder
        self.port, self.guarded_port = free_port(), free_port()
        self._process = None
        self._subscribers = []

    def start(self, guarded="allow_anonymous true", general=""):
        """Starts the broker.

        `guarded` holds the settings of the second listener, and `general` those of both listeners.
        """
        config = self.folder / "mosquitto.conf"
        # With no limit on its queue, Debian's Mosquitto 2.0.11 hangs up after each refusal.
        config.write_text(
            f"per_listener_settings true\nuser {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"max_queued_messages 1000000\npersistence true\n"
            f"persistence_location {self.folder}/\n{general}\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            f"listener {self.guarded_port} 127.0.0.1\n{guarded}\n"
        )
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        with (self.folder / "mosquitto.log").open("a") as log:
            self._process = subprocess.Popen([program, "-c", config], stderr=log)
        eventually(lambda: is_listening(self.port) and is_listening(self.guarded_port))
        return self

    def restart(self, guarded="allow_anonymous true", general=""):
        self.stop()
        self.start(guarded, general)

    def write_acl(self, text):
        """Writes the access rules, and returns the listener settings that use them."""
        (self.folder / "acl").write_text(f"{text}\n")
        return f"allow_anonymous true\nacl_file {self.folder}/acl"

    def require_login(self, user, password):
        """Writes a password file, and returns the listener settings that use it."""
        path = self.folder / "passwords"
        subprocess.run(["mosquitto_passwd", "-c", "-b", path, user, password], check=True)
        return f"allow_anonymous false\npassword_file {path}"

    def forbid_subscribing(self, but=None):
        """Returns listener settings that refuse every subscription, except to the filter `but`.

        This needs the dynamic security plugin: an `acl_file` grants every subscription, and then
        delivers nothing.
        """
        access = {"publishClientSend": True, "subscribe": False, "unsubscribe": True}
        rules = {"defaultACLAccess": access}
        if but:
            rule = {"acltype": "subscribePattern", "topic": but, "allow": True}
            rules |= {
                "defaultACLAccess": access | {"publishClientReceive": True},
                "roles": [{"rolename": "reader", "acls": [rule]}],
                "groups": [{"groupname": "all", "roles": [{"rolename": "reader"}]}],
                "anonymousGroup": "all",
            }
        (self.folder / "security.json").write_text(json.dumps(rules))
        plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"))
        options = f"plugin_opt_config_file {self.folder}/security.json"
        return f"allow_anonymous true\nplugin {plugin}\n{options}"

    @property
    def log(self):
        return (self.folder / "mosquitto.log").read_text()

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()

    def signal(self, number):
        self._process.send_signal(number)

    def subscribe(self, topic="#"):
        self._subscribers.append(Subscriber(self.port, topic))
        return self._subscribers[-1]

    def close(self):
        for subscriber in self._subscribers:
            subscriber.close()
        self.stop()


class Subscriber:
    """An MQTT client that stands in for SCADA and keeps every message that it receives.

    Its session is persistent, so it misses nothing when the broker restarts.
    """

    def __init__(self, port, topic):
        self.messages = []
        ready = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, uuid.uuid4().hex, False)
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.on_subscribe = lambda *_: ready.set()
        self.client.reconnect_delay_set(1, 1)
        self.client.connect("127.0.0.1", port)
        self.client.subscribe(topic, qos=1)
        self.client.loop_start()
        assert ready.wait(10)

    def payloads(self, prefix):
        """Returns the JSON payloads of the topics that start with `prefix` after the agent's id."""
        return [
            json.loads(message.payload)
            for message in list(self.messages)
            if message.topic.startswith("forewarn/")
            and message.topic.split("/", 2)[2].startswith(prefix)
            and message.payload
        ]

    def events(self, **wanted):
        """Returns the events that have these field values, without duplicates."""
        unique = {event["id"]: event for event in self.payloads("events")}
        return [event for event in unique.values() if wanted.items() <= event.items()]

    def publish(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(10)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
