"""Uses Forewarn as a script and a subscriber would, and lists the names that they rely on.

It imports only what every release has. To print an older release's list, put that release's
packages and tests/ on PYTHONPATH, and run `python -m rig.contract`.
"""

import contextlib
import csv
import http.client
import json
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import typing
from pathlib import Path

import click
import msgspec
import numpy as np
import pandas as pd
from prometheus_client.parser import text_string_to_metric_families
from pysparkplug._protobuf import Payload

from forewarn import cli
from forewarn.config.schema import Config
from forewarn_bridge.simulator.server import RegisterServer

from .mqtt import Mosquitto
from .waiting import eventually, free_port, is_listening

FOREWARN = [sys.executable, "-m", "forewarn"]
BUNDLE = Path(__file__).parents[1] / "released/1.0/bundle"
CONFIG = """
agent.id = "test"
mqtt = {{ host = "127.0.0.1", port = {broker}, commands = true, sparkplug.group = "plant" }}
web.listen = "127.0.0.1:{page}"
alarms.flood_count = 2
devices.plc = {{ type = "modbus-tcp", host = "127.0.0.1", port = {plc}, timeout = "9s" }}

[machines.oven]
step = "1s"
learn = "100s"
sensors.heat = {{ device = "plc", address = 0, unit = "°C", detectors = ["shift"] }}
alarms.warm = {{ sensor = "heat", above = 60 }}
alarms.hot = {{ sensor = "heat", above = 80 }}
alarms.burning = {{ sensor = "heat", above = 100 }}
alarms.melting = {{ sensor = "heat", above = 600 }}
"""
HEAT_PER_S = 30
"""The live heat passes three limits at once, and `melting` is then predicted for about 15 s."""


def observe(folder, forewarn):
    """Returns the list as a set of lines. `forewarn` runs a command, and checks its exit code."""
    with (
        contextlib.closing(Mosquitto(folder).start()) as broker,
        RegisterServer("127.0.0.1", 0, [50] * 20) as plc,
    ):
        user = User(folder, forewarn, broker, plc)
        user.work_with_history()
        user.commission()
        user.operate()
        user.read_what_is_stored()
    return {*user.seen, *command_lines(), *config_lines(Config, "config ")}


def command_lines():
    """Yields every command, flag and argument, and the choices of those that have some."""
    for name, command in {"": cli.forewarn, **cli.forewarn.commands}.items():
        start = f"command forewarn {name}".strip()
        yield start
        for parameter in command.params:
            is_flag = isinstance(parameter, click.Option) and parameter.is_flag
            for flag in parameter.opts if isinstance(parameter, click.Option) else ["[ARGUMENT]"]:
                yield f"{start} {flag}" if is_flag else f"{start} {flag} VALUE"
                yield from (f"{start} {flag} {c}" for c in getattr(parameter.type, "choices", ()))


def config_lines(kind, path):
    """Yields every key under a type of the config's schema, and the words that a key takes."""
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        for field in msgspec.structs.fields(kind):
            yield path + field.encode_name
            yield from config_lines(field.type, f"{path}{field.encode_name}.")
    elif origin is typing.Literal:
        yield from (f"{path[:-1]} = {json.dumps(word)}" for word in members)
    else:
        for member in members:
            yield from config_lines(member, f"{path}NAME." if origin is dict else path)


def field_paths(value, path=""):
    """Yields the path of every field in decoded JSON, such as `sensors[].name`."""
    if isinstance(value, list):
        for item in value:
            yield from field_paths(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield (inner := f"{path}.{key}" if path else key)
            yield from field_paths(item, inner)


def write_history(path, step, **levels):
    """Writes 600 rows of noise about these levels. The heat shifts, and then rises twice."""
    noise = np.random.default_rng(0).normal(size=(600, len(levels)))
    times = pd.date_range("2026-01-01", periods=600, freq=step, name="time")
    table = pd.DataFrame(noise + list(levels.values()), times, list(levels))
    rows, rises = [150, 151, 300, 360, 361, 440, 500, 501], [0, 4, 4, 60, 4, 4, 60, 0]
    table["heat"] += np.interp(range(600), rows, rises)
    table.to_csv(path)
    return path


class User:
    """One agent's user, who notes in `seen` what each command, route and topic gives."""

    def __init__(self, folder, forewarn, broker, plc):
        self.seen = set()
        self._folder, self._forewarn, self._plc = folder, forewarn, plc
        self._scada, self._page_port = broker.subscribe(), free_port()
        config = CONFIG.format(broker=broker.port, page=self._page_port, plc=plc.port)
        (folder / "config.toml").write_text(config)

    def work_with_history(self):
        write_history(self._folder / "oven.csv", "s", heat=50)
        write_history(self._folder / "boiler.csv", "min", flow=20, heat=50, speed=900)
        shutil.copytree(BUNDLE, self._folder / "bundle")
        shutil.copy(BUNDLE.with_name("config.toml"), self._folder / "boiler.toml")
        self._run("simulate --record extruder.csv --days 0.01", table="extruder.csv")
        self._run("convert oven.csv", table="-")
        self._run("convert oven.csv --json")
        self._run("replay oven.csv --config config.toml --out out.csv --json", table="out.csv")
        self._run("evaluate boiler.csv --config boiler.toml --machine boiler --miss-cost 9 --json")
        self._run("import oven.csv")
        self._run("replay missing.csv", code=2)

    def commission(self):
        self._run("check --json")
        self._run("check --config missing.toml", code=2)
        self._run("probe --json")
        self._run("probe heat --json")
        self._run("probe --address 500 --json", code=1)

    def operate(self):
        agent = subprocess.Popen([*FOREWARN, "run"], cwd=self._folder, stderr=subprocess.DEVNULL)
        try:
            eventually(lambda: is_listening(self._page_port) and self._scada.payloads("telemetry"))
            threading.Thread(target=self._heat_up, args=[agent], daemon=True).start()
            eventually(lambda: self._scada.events(alarm="burning", kind="limit"))
            eventually(lambda: self._scada.events(alarm="melting", kind="predicted"))
            self._use_routes()
            self._command_by_line()
            self._command_by_mqtt()
            eventually(lambda: self._scada.events(kind="shift"))  # only this kind has `began`
            self._run("accept --json")
            agent.terminate()
            self.seen.add(f"exit forewarn run, after SIGTERM: {agent.wait(20)}")
        finally:
            agent.kill()
        eventually(lambda: self._scada.payloads("status")[-1]["state"] == "offline")
        self._note_messages()

    def read_what_is_stored(self):
        self._run("status --json", code=3)
        self._run("accept", code=2)
        self._run("ack --all --json")
        for arguments in ("frames", "frames --statistics", "events"):
            self._run(f"export {arguments}", table="-")
            self._run(f"export {arguments} --json")
        self._run("alarms --history --json")
        self._run("alarms --rates --json")

    def _heat_up(self, agent):
        start = time.monotonic()
        while agent.poll() is None:
            self._plc.registers = [50 + round(HEAT_PER_S * (time.monotonic() - start))] * 20
            time.sleep(0.2)

    def _command_by_line(self):
        self._run("ack oven/hot/limit --by ada --json")
        self._run("shelve hot --for 2h --json")
        self._run("status --json")
        self._run("alarms --json")
        self._run("unshelve hot --json")
        self._run("ack unknown", code=2)

    def _use_routes(self):
        self._request("HEAD", "/")
        for path in ("/", "/healthz", "/api/status", "/api/trends?machine=oven", "/api/commands"):
            self._request("GET", path)
        self._request("GET", "/unknown")
        command = {"command": "shelve", "alarm": "warm", "kind": "limit"}
        self._request("POST", "/api/commands", json.dumps(command), "application/json")
        self._request("POST", "/api/commands", "{}", "application/json")
        self._request("POST", "/api/commands", "{}", "text/plain")
        self._request("POST", "/api/status", "{}", "application/json")
        self._request("POST", "/api/status", "{}", "text/plain")
        for family in text_string_to_metric_families(self._request("GET", "/metrics")):
            self.seen |= {
                f"metric {s.name} ({', '.join(sorted(s.labels))})" for s in family.samples
            }

    def _command_by_mqtt(self):
        alarm = {"machine": "oven", "alarm": "burning", "kind": "limit", "by": "hmi"}
        for change, command in {
            "acknowledged": {"command": "acknowledge"},
            "shelved": {"command": "shelve", "duration": "30m"},
            "unshelved": {"command": "unshelve"},
        }.items():
            self._scada.publish("forewarn/test/commands", command | alarm)
            eventually(lambda change=change: self._scada.events(change=change, via="mqtt", **alarm))

    def _run(self, line, code=0, table=None):
        """Runs a command. `table` names the CSV file that it writes, with "-" for its output."""
        output = self._forewarn(*line.split(), code=code, cwd=self._folder).stdout
        self.seen.add(f"exit forewarn {line}: {code}")
        for record in map(json.loads, output.splitlines() if "--json" in line else ()):
            kind = f" ({record['record']})" if "record" in record else ""
            self._note_fields(f"json forewarn {line}{kind}", record)
        if table:
            text = output if table == "-" else (self._folder / table).read_text()
            header = enumerate(next(csv.reader(text.splitlines())), 1)
            self.seen |= {f"csv forewarn {line}: column {n:02} {name}" for n, name in header}

    def _request(self, method, path, body=None, content_type=None):
        connection = http.client.HTTPConnection("127.0.0.1", self._page_port, timeout=30)
        with contextlib.closing(connection):
            connection.request(method, path, body, {"Content-Type": content_type} if body else {})
            response = connection.getresponse()
            text, kind = response.read().decode(), response.headers.get_content_type()
        request = " ".join(filter(None, ["route", method, path, content_type]))
        self.seen.add(f"{request} -> {response.status} {kind}")
        if kind == "application/json":
            self._note_fields(f"{request} -> {response.status}", json.loads(text))
        return text

    def _note_messages(self):
        for message in self._scada.messages:
            self.seen.add(f"topic {message.topic}, QoS {message.qos}")
            if message.topic.startswith("forewarn/") and "commands" not in message.topic:
                family = "/".join(message.topic.split("/")[:3])
                self._note_fields(f"payload {family}", json.loads(message.payload))
            elif "BIRTH" in message.topic:
                for metric in Payload.FromString(message.payload).metrics:
                    self.seen.add(f"payload {message.topic}: {metric.name}, type {metric.datatype}")

    def _note_fields(self, source, record):
        paths = (path.replace(str(self._plc.port), "PORT") for path in field_paths(record))
        self.seen |= {f"{source}: {path}" for path in paths}


def run_as_process(*arguments, code, cwd):
    result = subprocess.run([*FOREWARN, *arguments], cwd=cwd, capture_output=True, text=True)
    assert result.returncode == code, result.stderr
    return result


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(sorted(observe(Path(scratch), run_as_process))))
