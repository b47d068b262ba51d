"""The demo's scenario: an extruder with scripted loads and faults, and the agent that monitors it.

Only the machine and the clock are simulated. The agent polls over Modbus and publishes over MQTT.
"""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from tqdm import trange

from forewarn.config.loading import load_config
from forewarn.config.mqtt import MqttSettings
from forewarn.config.schema import Config
from forewarn.config.web import WebSettings
from forewarn.core.payloads import Payload
from forewarn.core.records import Frame
from forewarn.daemon.agent import Agent
from forewarn.daemon.runtime.clock import ScriptedClock
from forewarn.demo.broker import HOST, embedded_broker, free_port, subscribe_to_events
from forewarn.history.importing import import_frames
from forewarn.store.frame_format import FrameLayout
from forewarn_bridge.settings import Seconds
from forewarn_bridge.simulator.air_filter import DAY_S, FILTER_COLUMNS, AirFilter
from forewarn_bridge.simulator.extruder import Extruder
from forewarn_bridge.simulator.faults import MINUTE, Disturbance, random_disturbances
from forewarn_bridge.simulator.screw import Load, random_loads
from forewarn_bridge.simulator.server import RegisterServer, encode_tenths

SEED = 2024
"""Differs from seed 1, which the shipped bundle was trained on, so that the data is new to it."""
LEARNING_S = 120 * MINUTE
LEARNED_SPEEDS_RPM = (60, 40, 70, 50, 80, 60, 40, 80, 50, 70)
"""Each speed comes twice during learning. The last one lasts until `LOAD_CHANGE_S`."""
LOAD_CHANGE_S = LEARNING_S + 180 * MINUTE
SCRIPTED_FAULTS = (
    Disturbance("cold_melt", start_s=LEARNING_S + 5 * MINUTE, rise_s=35 * MINUTE, size_c=-30),
    Disturbance("heater", start_s=LEARNING_S + 90 * MINUTE, rise_s=35 * MINUTE),
    Disturbance("drag", start_s=LOAD_CHANGE_S + 15 * MINUTE, rise_s=4 * MINUTE, hold_s=11 * MINUTE),
)
SCENARIO_END_S = SCRIPTED_FAULTS[-1].end_s + 10 * MINUTE
SCRIPTED_LOADS = (
    *(Load(speed, LEARNING_S / len(LEARNED_SPEEDS_RPM)) for speed in LEARNED_SPEEDS_RPM),
    Load(LEARNED_SPEEDS_RPM[-1], LOAD_CHANGE_S - LEARNING_S),
    Load(40, SCENARIO_END_S - LOAD_CHANGE_S),
)
FILTER_AGE_S = 23 * DAY_S
"""The dryer's filter is then nine days from its limit."""
SCENARIO_TEXT = (
    "A simulated extruder runs well for two hours, in a few seconds, while the agent learns it.\n"
    "Then its melt cools, and later a heater fails. Three hours after learning the screw slows\n"
    "down, which is no fault. Then it drags: the motor's current is too high for that speed.\n"
    "Its dryer comes with three weeks of history, in which the air filter has begun to clog.\n"
    "Events are shown as the broker delivers them."
)
PAGE_PORT = 8080
"""The page takes this port if it is free. With `once` it takes any, as the other servers do."""
PROGRESS_FORMAT = "{desc} {percentage:3.0f}% {bar:30}"
PLAYBACK_SPEED = 60
"""Simulated seconds per real second after learning, which is slow enough to follow."""


def extruder_config() -> Config:
    """Returns the demo's config: the sample machine with its screw and bundle, and a dryer."""
    config = load_config(Path(str(files("forewarn.demo") / "config.toml")))
    bundle = Path(str(files("forewarn_models") / "extruder_bundle"))
    machine = replace(config.machines["extruder"], model=bundle, learn=Seconds(LEARNING_S))
    return replace(config, machines=config.machines | {"extruder": machine})


def introduction(config: Config) -> str:
    """Returns the text that says which ports the demo has taken, and what will happen."""
    assert config.web and config.mqtt
    return (
        f"The operator page is at http://{config.web.listen}/\n"
        f"The MQTT broker is at {HOST}:{config.mqtt.port}, "
        f"and the Modbus simulator at {config.devices['plc'].bus}.\n{SCENARIO_TEXT}"
    )


def _import_dryer_history(config: Config, air_filter: AirFilter, start: float) -> None:
    """Stores the weeks before `start`, as `forewarn import` would from a historian's file."""
    step, counts = config.machines["dryer"].step, np.ones(len(FILTER_COLUMNS), int)
    new_filter_time = start // step * step - FILTER_AGE_S

    def frames() -> Iterator[Frame]:
        for age in np.arange(0, FILTER_AGE_S, step).tolist():
            values = air_filter.sample(age)
            yield Frame("dryer", new_filter_time + age, values, values, values, counts)

    import_frames(config, FrameLayout("dryer", step, FILTER_COLUMNS), frames())


def scripted_extruder() -> Extruder:
    """Returns an extruder that follows the script, and then has random loads and faults."""
    later_faults = random_disturbances(SEED, after=SCENARIO_END_S, with_drag=True)
    loads = itertools.chain(SCRIPTED_LOADS, random_loads(SEED))
    return Extruder(SEED, itertools.chain(SCRIPTED_FAULTS, later_faults), loads)


def _simulated_seconds(once: bool) -> Iterator[int]:
    """Yields each simulated second, sleeping between them to hold `PLAYBACK_SPEED`.

    It never sleeps during learning. With `once` it never sleeps at all, and ends with the scenario.
    """
    yield from trange(
        LEARNING_S, desc="Learning", bar_format=PROGRESS_FORMAT, leave=False, disable=None
    )
    if once:
        yield from range(LEARNING_S, int(SCENARIO_END_S))
        return
    due = 0.0
    for second in itertools.count(LEARNING_S):
        time.sleep(max(0, due - time.monotonic()))
        due = time.monotonic() + 1 / PLAYBACK_SPEED
        yield second


@contextmanager
def open_demo_agent(once: bool, on_event: Callable[[Payload], None]) -> Iterator[Agent]:
    """Starts the simulator and the broker, and yields an agent that is ready to run against them.

    `on_event` is called with each event that arrives through the broker. With `once`, the agent
    runs at full speed and stops at the end of the scenario.
    """
    extruder, air_filter = scripted_extruder(), AirFilter(SEED)
    start = time.time() // MINUTE * MINUTE - LEARNING_S

    def next_registers(second: int) -> list[int]:
        return encode_tenths(np.append(next(extruder), air_filter.sample(FILTER_AGE_S + second)))

    def clock_times() -> Iterator[float]:
        """Yields the times for the agent's clock, and advances the machines before each."""
        for second in _simulated_seconds(once):
            server.registers = next_registers(second)
            yield start + second
        agent.stop()

    def forward_event(event: Payload) -> None:
        try:
            on_event(event)
        except BrokenPipeError as error:  # for example in `forewarn demo | head`
            pipe_errors.append(error)
            agent.stop()

    # Events arrive on the MQTT client's thread, so its error is kept and raised on this thread.
    pipe_errors: list[BrokenPipeError] = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="forewarn-demo-")))
        server = stack.enter_context(RegisterServer(HOST, 0, next_registers(0)))
        port = stack.enter_context(embedded_broker())
        config = extruder_config()
        config = replace(
            config,
            agent=replace(config.agent, data_dir=folder),
            mqtt=MqttSettings(host=HOST, port=port, protocol="3.1.1"),
            web=WebSettings(listen=f"{HOST}:{free_port(0 if once else PAGE_PORT)}"),
            devices={"plc": replace(config.devices["plc"], port=server.port)},
        )
        _import_dryer_history(config, air_filter, start)
        stack.enter_context(subscribe_to_events(port, config.agent.id, forward_event))
        agent = Agent(config, ScriptedClock(start, clock_times()))
        yield agent
    if pipe_errors:
        raise pipe_errors[0]
