"""Simulated plants behind real Modbus servers, for the benchmarks of the running agent."""

import itertools
import os
import re
import tempfile
import threading
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np

from forewarn.config.loading import load_config
from forewarn.core.records import Frame
from forewarn.daemon.machine_monitors import build_monitor
from forewarn.store.catch_up import SAVE_INTERVAL_FRAMES, CatchUp
from forewarn.store.frame_format import FrameLayout
from forewarn.store.store import Store
from forewarn_bridge.simulator.extruder import Extruder
from forewarn_bridge.simulator.faults import random_disturbances
from tests.rig.agents import ROOT, Daemon, write_config
from tests.rig.modbus import ScriptedDevice
from tests.rig.mqtt import Mosquitto
from tests.rig.waiting import eventually

SEED = 7


@dataclass(frozen=True)
class Plant:
    """A set of simulated machines: their config tables, and an endless stream of their samples.

    Each machine is read from a device of the same name. A sensor is one register, in tenths.
    """

    machines: dict[str, dict]
    samples: Iterator[np.ndarray]
    """Each array has a row for each machine and a column for each sensor."""


def noisy_plant(machines: int, sensors: int, **settings: object) -> Plant:
    """Returns a plant whose sensors read 100 plus noise. Each first sensor has a limit of 150."""

    def machine(name: str) -> dict:
        by_name = {f"s{n}": {"device": name, "address": n, "scale": 0.1} for n in range(sensors)}
        return {"sensors": by_name, "alarms": {"hot": {"sensor": "s0", "above": 150}}, **settings}

    rng = np.random.default_rng(SEED)
    samples = (rng.normal(100, 1, (machines, sensors)).round(1) for _ in itertools.count())
    return Plant({f"m{n}": machine(f"m{n}") for n in range(machines)}, samples)


def extruder_plant() -> Plant:
    """Returns the sample config's extruder, with the shipped bundle.

    Its `melt_temp` has every per-sensor detector that needs no training.
    """
    machine = tomllib.loads((ROOT / "config.toml").read_text())["machines"]["extruder"]
    machine["model"] = str(files("forewarn_models") / "extruder_bundle")
    machine["sensors"]["melt_temp"]["detectors"] = ["forecast_error", "spread", "shift"]
    for sensor in machine["sensors"].values():
        sensor["device"] = "extruder"
    samples = (values[None] for values in Extruder(SEED, random_disturbances(SEED, after=86_400)))
    return Plant({"extruder": machine}, samples)


class Site:
    """The environment of one benchmark run: a temporary folder, a broker, devices and agents.

    Everything that is started through it is stopped when `stack` closes.
    """

    def __init__(self, stack: ExitStack) -> None:
        self.stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.broker = self.close_at_end(Mosquitto(self.folder).start())
        self.devices: dict[str, ScriptedDevice] = {}

    def close_at_end(self, resource):
        """Returns `resource`, and closes it at the end of the run."""
        return self.stack.enter_context(closing(resource))

    def configure(self, plant: Plant, interval: str = "1s", **tables: dict) -> Path:
        """Starts a Modbus device for each machine, and writes a config that reads them."""
        self.devices = {name: self.close_at_end(ScriptedDevice()) for name in plant.machines}
        self.set_registers(next(plant.samples))
        devices = {name: d.settings | {"interval": interval} for name, d in self.devices.items()}
        tables = {"mqtt": {"host": "127.0.0.1", "port": self.broker.port}} | tables
        return write_config(self.folder, devices=devices, machines=plant.machines, **tables)

    def set_registers(self, sample: np.ndarray) -> None:
        """Puts a sample into the devices' registers."""
        for device, values in zip(self.devices.values(), sample, strict=True):
            device.registers = dict(enumerate((10 * values).round().astype(np.uint16).tolist()))

    def start_updating_registers(self, plant: Plant) -> None:
        self.repeat_between_polls(lambda: self.set_registers(next(plant.samples)))

    def repeat_between_polls(self, action: Callable[[], None]) -> None:
        """Starts a thread that calls `action` once a second, halfway between the agent's polls."""
        stop = threading.Event()

        def run() -> None:
            while not stop.wait(1.25 - (time.time() + 0.75) % 1):
                action()

        threading.Thread(target=run, daemon=True).start()
        self.stack.callback(stop.set)

    def start(self, config: Path, **options: object) -> Daemon:
        daemon = Daemon(config, **options)
        self.stack.callback(daemon.kill)
        return daemon


@contextmanager
def open_site() -> Iterator[Site]:
    with ExitStack() as stack:
        yield Site(stack)


def prepare_learned_state(config_path: Path, plant: Plant) -> None:
    """Fills the data folder as if the agent had finished learning, and had later crashed.

    The crash comes just before a save. On starting, the agent therefore learns from the unsaved
    frames again, refits and saves, which takes the most memory that it ever needs.
    """
    config = load_config(config_path)
    first = next(iter(config.machines.values()))
    step, learned = round(first.step), first.learn_frames + 50
    times = (time.time() // step - np.arange(learned + SAVE_INTERVAL_FRAMES, 0, -1)) * step

    def store_frames(starts: np.ndarray) -> None:
        for start in starts.tolist():
            by_machine = np.stack(list(itertools.islice(plant.samples, step)), axis=1)
            for (name, machine), rows in zip(config.machines.items(), by_machine, strict=True):
                statistics = rows.mean(0), rows.min(0), rows.max(0), np.full(rows.shape[1], step)
                layout = FrameLayout(name, step, tuple(machine.sensors))
                store.import_frame(Frame(name, start, *statistics), layout)

    with closing(Store(config.agent.data_dir)) as store:
        store_frames(times[:learned])
        for name, machine in config.machines.items():
            monitor, bundle_finding = build_monitor(name, machine)
            catch_up = CatchUp(store, monitor)
            while monitor.catching_up:
                catch_up.learn_next_batch()
            assert monitor.progress == 1 and not bundle_finding.holds, bundle_finding.message
            catch_up.save()
        store_frames(times[learned:])
        # Marks the frames as published, so that the agent starts with no backlog.
        store.set_counter("telemetry", store.last_frame_id)


def await_scores(daemon: Daemon) -> None:
    """Waits until every machine has an anomaly score."""

    def has_scores() -> bool:
        time.sleep(1)
        return all(each["score"] is not None for each in daemon.status()["machines"].values())

    eventually(has_scores, timeout=600)


def await_samples(daemon: Daemon) -> None:
    """Waits until the agent has polled every device."""

    def has_polled() -> bool:
        assert daemon.process.poll() is None, daemon.log
        status = daemon.status()
        return bool(status) and all(each["polls"] for each in status["devices"].values())

    eventually(has_polled, timeout=300)


def cpu_seconds(pid: int) -> float:
    """Returns the user and system time that all the threads of a process have used."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(pid: int, kind: str = "VmRSS") -> float:
    """Returns the resident memory of a process: now, or at its peak if `kind` is `VmHWM`."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(rf"{kind}:\s*(\d+)", status)[1]) * 1024 / 1e6
