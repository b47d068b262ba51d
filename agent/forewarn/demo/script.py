"""The demo's story, told through the real agent, real Modbus and a real broker."""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

from msgspec.structs import replace

from forewarn.config.loading import load_config
from forewarn.config.schema import Config, Mqtt, Web
from forewarn.core.payloads import Payload
from forewarn.daemon.agent import Agent
from forewarn.daemon.clock import ScriptedClock
from forewarn.demo.broker import HOST, embedded_broker, is_free, subscription
from forewarn_bridge.settings import Seconds
from forewarn_bridge.simulator.extruder import Extruder
from forewarn_bridge.simulator.faults import MINUTE, Upset, random_upsets
from forewarn_bridge.simulator.server import RegisterServer, as_tenths

SEED = 2024
"""The shipped bundle was trained on seed 1."""
LEARNING = 240 * MINUTE
STORY = (
    Upset("cold_melt", start=LEARNING + 15 * MINUTE, rise=45 * MINUTE, size=-30),
    Upset("heater", start=LEARNING + 130 * MINUTE, rise=35 * MINUTE),
)
END = STORY[-1].end + 40 * MINUTE
PAGE_PORT = 8080
WATCHABLE_SPEED = 120
"""Machine seconds a second, once learning is over."""


def extruder_config() -> Config:
    """The same machine as in the sample config, with the shipped bundle."""
    config = load_config(Path(str(files("forewarn.demo") / "config.toml")))
    bundle = Path(str(files("forewarn_models") / "extruder_bundle"))
    return replace(
        config, machines={"extruder": replace(config.machines["extruder"], model=bundle)}
    )


@contextmanager
def staged(once: bool, show: Callable[[Payload], None]) -> Iterator[Agent]:
    """An agent that is ready to run. With `once` it goes flat out, and stops after the story."""
    extruder = Extruder(SEED, itertools.chain(STORY, random_upsets(SEED, after=END)))
    start = time.time() // MINUTE * MINUTE - LEARNING

    def script() -> Iterator[float]:
        for second, values in enumerate(extruder):
            if once and second > END:
                agent.stop()
                return
            if not once and second > LEARNING:
                time.sleep(1 / WATCHABLE_SPEED)
            server.registers = as_tenths(values)
            yield start + second

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="forewarn-demo-")))
        server = stack.enter_context(RegisterServer(HOST, 0, as_tenths(next(extruder))))
        port = stack.enter_context(embedded_broker())
        config = extruder_config()
        config = replace(
            config,
            agent=replace(config.agent, data_dir=folder),
            mqtt=Mqtt(host=HOST, port=port, protocol="3.1.1"),
            web=Web(listen=f"{HOST}:{PAGE_PORT if is_free(PAGE_PORT) and not once else 0}"),
            devices={"plc": replace(config.devices["plc"], port=server.port)},
            machines={"extruder": replace(config.machines["extruder"], learn=Seconds(LEARNING))},
        )
        stack.enter_context(subscription(port, config.agent.id, show))
        agent = Agent(config, ScriptedClock(start, script()))
        yield agent
