"""The config's tables and keys, as structs. Those of each output are in a module beside this one.

The docstrings of the structs and their fields are printed in the config reference, docs/config.md.
A struct's first sentence says what it is and ends, after a colon, with the heading of its section.
"""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct

from forewarn.config.alarm_terms import Priority
from forewarn.config.modbus_server import ModbusServerSettings
from forewarn.config.mqtt import MqttSettings
from forewarn.config.notify import NotifySettings
from forewarn.config.web import WebSettings
from forewarn.errors import InputError, suggest_name
from forewarn.formatting import format_duration
from forewarn_bridge.settings import Device, Seconds, SensorSource
from forewarn_models.detectors.registry import MACHINE_DETECTORS, SENSOR_DETECTORS
from forewarn_models.settings import HORIZON_FRAMES, Engine, Limit

Role = Literal["measurement", "counter", "angle", "context", "setpoint", "event"]
WATCHED_ROLES = ("measurement", "counter", "angle")

if TYPE_CHECKING:  # a type checker cannot read the choices from a registry
    MachineDetectorName = str
    SensorDetectorName = str
else:
    MachineDetectorName = Literal[*MACHINE_DETECTORS]
    SensorDetectorName = Literal[*SENSOR_DETECTORS]
DEFAULT_LEARN_FRAMES = 1440
"""One day at the default step, so that learning sees a whole daily cycle."""
MIN_DEFAULT_REFERENCE_S = 86_400.0
DEFAULT_ACCEPT_FRAMES = 2880
DEFAULT_ACCEPT_LIMITS_S = (4 * 3600, 48 * 3600)
"""People need hours to respond however short the step, and an alarm is stale after days."""
DEFAULT_SETTLE_FRAMES = 15
PERIOD_NAMES = {1.0: "second", 60.0: "minute", 3600.0: "hour", 86_400.0: "day"}


class AgentSettings(Struct, frozen=True, kw_only=True):
    """The agent's identity and data folder: `[agent]`."""

    id: str
    """The name of this agent in MQTT topics. Each agent on a broker needs a different one."""
    data_dir: Path = Path("var")
    """The folder for the agent's database and for what it has learned."""


class StorageSettings(Struct, frozen=True, kw_only=True):
    """The limits on how much history the agent keeps: `[storage]`.

    Ages are measured in the agent's running time, so a wrong clock deletes nothing.
    """

    keep_frames: Seconds = Seconds(180 * 86_400.0)
    """How long to keep frames, which are the history of the sensors' values."""
    keep_events: Seconds = Seconds(5 * 365 * 86_400.0)
    """How long to keep alarm events. An event is never deleted before the broker has confirmed
    it, and every `[notify.NAME]` has dealt with it."""
    keep_summaries: Seconds = Seconds(5 * 365 * 86_400.0)
    """How long to keep the hourly and daily [summaries](storage.md#summaries) of the frames."""
    max_megabytes: Annotated[int, Meta(ge=1)] = 1000
    """The size limit of the database. To stay under it, the [oldest data](storage.md#retention) is
    deleted."""


class AlarmPolicy(Struct, frozen=True, kw_only=True):
    """The rules for alarm floods and shelving, which apply to all machines: `[alarms]`."""

    flood_count: Annotated[int, Meta(ge=2, le=100_000)] = 10
    """A [flood](alarms.md#floods) begins when more alarms than this are raised within
    `flood_window`."""
    flood_window: Seconds = Seconds(600.0)
    """The period over which alarms are counted to detect a flood."""
    flood: Literal["flag", "withhold"] = "flag"
    """What happens to further alarms during a flood. `flag` marks their events as `summarised`.
    `withhold` also keeps those of low and medium priority off the MQTT `events` topic. Every alarm
    is stored in either case."""
    longest_shelf: Seconds = Seconds(7 * 86_400.0)
    """The longest time for which an operator may shelve (silence) an alarm."""


class ScheduleEntry(Struct, frozen=True, kw_only=True):
    """A planned change of a set-point: an entry of a set-point's `schedule`."""

    at: Annotated[datetime, Meta(tz=True)]
    """When the set-point changes, with the time zone and without quotes, such as
    `2027-03-01T06:00:00+01:00`."""
    value: float
    """The new value of the set-point."""


class Sensor(SensorSource, frozen=True, kw_only=True):
    """The source, decoding and role of one sensor: `[machines.NAME.sensors.NAME]`."""

    formula: str | None = None
    """An expression that [computes the value](formulas.md) from other sensors of the machine, such
    as `"outlet - inlet"`. Such a sensor has no `device`."""
    unit: str = ""
    """The unit of measurement to show after the value, such as `"°C"`."""
    role: Role = "measurement"
    """What the value is. A `measurement` is checked for anomalies. So are a
    [`counter` and an `angle`](anomalies.md#counters-and-angles). A `counter` is a total that only
    rises, wraps or is reset. Its value everywhere but in formulas is its increase per `step`. An
    `angle` is a direction in degrees, in which 359 is next to 0. A `context` sensor, such as the
    weather or the load, explains the measurements and is never blamed for an anomaly. It is
    forecast, and can have limits, like a measurement. A `setpoint` is context too, but predictions
    take it to stay as it is or to follow its `schedule`. An `event`, such as a PLC's fault bit,
    raises an alarm with the sensor's name while it is not 0. Models can be trained to predict an
    event. Only the `multilabel` method uses its past as an input."""
    detectors: tuple[SensorDetectorName, ...] = ()
    """Extra [detectors for this sensor alone](methods.md#detectors-for-one-sensor), each with its
    own alarm. `spread_lstm` needs a `model` from `forewarn train --spread`."""
    schedule: tuple[ScheduleEntry, ...] = ()
    """The planned changes of a sensor with `role = "setpoint"`, which predictions take into
    account. Each is a table with `at` and `value`."""


class Condition(Struct, frozen=True, kw_only=True):
    """A condition on the value of one sensor: `running_when` and `suppress_when`.

    Give `above`, `below` or both. With both, the condition holds between the two values.
    """

    sensor: str
    """The name of the sensor to test, which must belong to the same machine."""
    above: float | None = None
    """The condition holds while the sensor is above this value."""
    below: float | None = None
    """The condition holds while the sensor is below this value."""


class LimitAlarm(Struct, frozen=True, kw_only=True):
    """The settings of one limit alarm: `[machines.NAME.alarms.NAME]`.

    Set the limit either with `below`, `above` or both, or with `setpoint` and `margin`. It is
    checked on every sample.
    """

    sensor: str | None = None
    """The name of the sensor that the limit applies to."""
    sensors: tuple[str, ...] = ()
    """The names of several sensors, in place of `sensor`. The alarm is raised if any of them breaks
    the limit."""
    below: float | None = None
    """The alarm is raised when the sensor is below this value."""
    above: float | None = None
    """The alarm is raised when the sensor is above this value."""
    setpoint: float | str | None = None
    """The value that the sensor should stay within `margin` of: a number, or the name of another
    sensor."""
    margin: Annotated[float, Meta(gt=0)] | None = None
    """The alarm is raised when the sensor is further than this from `setpoint`, on either side."""
    priority: Priority = "medium"
    """The priority that is published and shown with the alarm and with its predictions."""
    deadband: Annotated[float, Meta(ge=0)] = 0.0
    """How far back inside the limit a value must come before the alarm clears."""
    on_delay: Seconds = Seconds(0.0)
    """How long the limit must be broken before the alarm is raised."""
    off_delay: Seconds = Seconds(0.0)
    """How long the value must be back inside the limit before the alarm clears."""
    suppress_when: Condition | None = None
    """A [condition](#running_when-and-suppress_when) that silences the alarm while it holds, for
    instance while the machine is off."""

    @classmethod
    def from_limit(cls, limit: Limit) -> "LimitAlarm":
        if limit.setpoint:
            return cls(sensors=limit.sensors, setpoint=limit.setpoint, margin=limit.high)
        return cls(sensors=limit.sensors, below=limit.low, above=limit.high)

    @property
    def limit(self) -> Limit:
        """The alarm's sensors and bounds, in the form that the predictors use."""
        sensors = (self.sensor,) if self.sensor else self.sensors
        if self.setpoint is None or self.margin is None:
            return Limit(sensors, self.below, self.above)
        if isinstance(self.setpoint, str):
            return Limit(sensors, -self.margin, self.margin, self.setpoint)
        return Limit(sensors, self.setpoint - self.margin, self.setpoint + self.margin)


class AnomalySettings(Struct, frozen=True, kw_only=True):
    """The settings of a machine's anomaly detection: `[machines.NAME.anomaly]`."""

    enabled: bool = True
    """Whether to look for anomalies in the machine as a whole. This does not affect the `detectors`
    of single sensors."""
    false_alarms_per_week: Annotated[float, Meta(ge=0.001, le=1000)] = 1.0
    """The most false anomalies a week that you will tolerate. With a higher number, the agent
    notices smaller changes, and sooner. Each `shift` detector gets this budget too."""
    accept_after: Seconds | None = None
    """When an anomaly has lasted this long, the agent takes the machine's present behaviour as
    normal, and clears the alarm. By default it is 2,880 frames, but at least 4 hours and at most
    2 days."""
    preset: MachineDetectorName = "default"
    """The [detection method](methods.md#the-anomaly-detector). Use `default` in a plant. `thesis`
    is for comparison: it is the published method that the default builds on, a random cut forest
    over a sliding window as long as `learn`. It raises more false alarms, and soon takes a lasting
    fault as normal."""
    engine: Engine = "native"
    """The implementation of the detector's random cut forest. `native` is Forewarn's own. `rrcf` is
    the Python package of that name, for comparison. It is hundreds of times slower, and is
    installed with Forewarn's `reference` extra."""


class WearSettings(Struct, frozen=True, kw_only=True):
    """The settings of a machine's wear detection: `[machines.NAME.wear]`."""

    enabled: bool = True
    """Whether to follow [slow change](wear.md): the `wear` alarm, the health figure, and the dates
    on which limits will be reached."""


class RegisterMapSettings(Struct, frozen=True, kw_only=True):
    """The rows to take from a register map, and how to read them: `register_map`.

    Write them as a table, such as `{ file = "map.csv", rows = ["Voltage*"] }`. Any key of a sensor
    may be added, such as `device` or `order`. It is the default for the rows that do not give it.
    """

    file: Path
    """The CSV or xlsx file."""
    sheet: str | None = None
    """The sheet to read from an xlsx file. By default it is every sheet that has registers."""
    rows: tuple[int | str, ...] = ()
    """The [rows to take](register-maps.md#pick-rows): names, in which `*` stands for any text,
    addresses as the map prints them, or ranges such as `"3000-3020"`. By default it is every row
    that holds a number."""
    factor: Literal["multiply", "divide", "exponent"] | None = None
    """What the map's [factors](register-maps.md#factors) do to a raw number. With `exponent`, a
    factor of -1 means tenths. By default it is what the map shows."""
    numbering: Literal["from-0", "from-1", "manual"] | None = None
    """How the map [numbers its registers](register-maps.md#addresses): from 0 as in a request,
    from 1, or as in manuals where 40001 is the first holding register. By default it is what the
    map shows."""
    columns: dict[str, str] = {}
    """The [meaning of a column](#columns-of-a-register-map) by its heading, such as
    `{ "Mult." = "scale", "Step" = "ignore" }`. It is for headings that are unknown or misread."""


class Machine(Struct, frozen=True, kw_only=True):
    """A group of sensors that are judged together, with its alarms: `[machines.NAME]`.

    It has 1 to 1,000 sensors. It cannot be called `system`, which names the agent's own alarms.
    """

    step: Seconds = Seconds(60.0)
    """The length of a frame, 1 s or more. Each sensor's samples are averaged over this time for
    anomaly detection, forecasts and storage."""
    learn: Seconds | None = None
    """How long the agent learns what is normal before it reports anomalies. It must cover 50 to
    1,000,000 frames. By default it is 1,440 frames, which is one day at the default `step`. The
    healthy reference for wear is taken over the same time, but by default over at least one day."""
    horizon: Seconds | None = None
    """How far ahead sensors are forecast and limit alarms are [predicted](forecasts.md): at most
    120 frames, and by default 15. For a slow process, choose a longer time such as `"2h"`."""
    model: Path | None = None
    """The folder of a bundle, which is a set of models made by [`forewarn train`](training.md)."""
    running_when: Condition | None = None
    """A [condition](#running_when-and-suppress_when) that holds while the machine runs. At other
    times the agent does not learn, predict alarms or report anomalies."""
    settle: Seconds | None = None
    """How long anomaly detection and learning pause after the machine starts or a set-point
    changes. By default it is 15 frames."""
    register_map: Path | None = None
    """A vendor's [register map](register-maps.md), as CSV or xlsx, whose rows become sensors. Give
    its path, or [a table](#register_map) such as `{ file = "map.csv", device = "plc" }`."""
    sensors: dict[str, Sensor]
    alarms: dict[str, LimitAlarm] = {}
    anomaly: AnomalySettings = AnomalySettings()
    wear: WearSettings = WearSettings()

    @property
    def learn_frames(self) -> int:
        return DEFAULT_LEARN_FRAMES if self.learn is None else round(self.learn / self.step)

    @property
    def horizon_frames(self) -> int | None:
        return None if self.horizon is None else round(self.horizon / self.step)

    @property
    def forecast_frames(self) -> int:
        """The length of a forecast. A short horizon leaves it at 15 frames."""
        return max(self.horizon_frames or 0, HORIZON_FRAMES)

    @property
    def reference_s(self) -> float:
        """How much running time the healthy reference for wear is taken from."""
        return self.learn or max(DEFAULT_LEARN_FRAMES * self.step, MIN_DEFAULT_REFERENCE_S)

    @property
    def settle_frames(self) -> int:
        return DEFAULT_SETTLE_FRAMES if self.settle is None else round(self.settle / self.step)

    @property
    def accept_after_frames(self) -> float:
        if self.anomaly.accept_after is not None:
            return self.anomaly.accept_after / self.step
        shortest, longest = (seconds / self.step for seconds in DEFAULT_ACCEPT_LIMITS_S)
        return min(max(DEFAULT_ACCEPT_FRAMES, shortest), longest)

    def column_indices(self, names: Iterable[str]) -> list[int]:
        """Returns the column index of each of these sensors in samples and frames."""
        order = {name: column for column, name in enumerate(self.sensors)}
        return [order[name] for name in names]

    def sensors_with_role(self, *roles: str) -> list[str]:
        """Returns the names of the sensors that have one of these roles."""
        return [name for name, sensor in self.sensors.items() if sensor.role in roles]

    @property
    def watched_sensors(self) -> list[str]:
        """The names of the sensors that can be at fault: measurements, counters and angles."""
        return self.sensors_with_role(*WATCHED_ROLES)

    @property
    def counters(self) -> list[str]:
        return self.sensors_with_role("counter")

    @property
    def angles(self) -> list[str]:
        return self.sensors_with_role("angle")

    @property
    def formulas(self) -> dict[str, str]:
        """The formula of each computed sensor."""
        sensors = self.sensors.items()
        return {name: sensor.formula for name, sensor in sensors if sensor.formula is not None}

    def unit_of(self, name: str) -> str:
        """Returns the unit of a sensor's frames. That of a counter is like `kWh per minute`."""
        sensor = self.sensors[name]
        if sensor.role != "counter":
            return sensor.unit
        period = PERIOD_NAMES.get(self.step) or format_duration(self.step)
        return f"{sensor.unit} per {period}".lstrip()

    def learned_names(self, names: Iterable[str]) -> list[str]:
        """Returns the names under which these sensors are known in learned state.

        A counter or an angle has its role added, so that it is learned again if that changes.
        """
        roles = ((name, self.sensors[name].role) for name in names)
        return [f"{name}/{role}" if role in ("counter", "angle") else name for name, role in roles]

    @property
    def forecast_inputs(self) -> list[str]:
        """The names of the sensors that forecasts and training use, which is all but the events."""
        return self.sensors_with_role(*WATCHED_ROLES, "context", "setpoint")

    @property
    def predicted_alarms(self) -> dict[str, LimitAlarm]:
        """The configured alarms that are predicted and dated, which is all but those of angles."""
        angles = set(self.angles)
        return {
            name: alarm
            for name, alarm in self.alarms.items()
            if angles.isdisjoint(alarm.limit.required_sensors)
        }

    @property
    def all_alarms(self) -> dict[str, LimitAlarm]:
        """The configured alarms, and an alarm for each event sensor unless one has its name."""
        event_alarms = {
            name: LimitAlarm(sensor=name, below=0, above=0)
            for name in self.sensors_with_role("event")
        }
        return event_alarms | self.alarms


class Config(Struct, frozen=True, kw_only=True):
    """The contents of a whole config file."""

    agent: AgentSettings
    mqtt: MqttSettings | None = None
    web: WebSettings | None = None
    notify: dict[str, NotifySettings] = {}
    modbus_server: ModbusServerSettings | None = None
    storage: StorageSettings = StorageSettings()
    alarms: AlarmPolicy = AlarmPolicy()
    devices: dict[str, Device] = {}
    machines: dict[str, Machine]

    def select_machine(self, machine: str | None) -> str:
        """Returns the machine name from `--machine` after checking it, or else the only machine."""
        if machine in self.machines or (machine is None and len(self.machines) == 1):
            return machine or next(iter(self.machines))
        problem = f"there is no machine '{machine}'" if machine else "the config has several"
        raise InputError(f"--machine: {problem}; {suggest_name(machine or '', self.machines)}")
