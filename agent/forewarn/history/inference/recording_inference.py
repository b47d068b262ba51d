"""The steps of inference in order, each adding to a recording what the user has left open."""

from collections.abc import Collection
from dataclasses import replace

from msgspec import structs

from forewarn.history.declared_machine import Overrides, computed_names
from forewarn.history.inference import assumptions, timing
from forewarn.history.inference.kinds import profile_columns
from forewarn.history.inference.records import Assumption, ColumnKind
from forewarn.history.inference.roles import ROLES, TRAINING_ROLES, with_inferred_roles
from forewarn.history.inference.running import find_running_condition
from forewarn.history.inference.sentinels import find_sentinels
from forewarn.history.inference.statistics import measure_columns
from forewarn.history.recording import Recording
from forewarn.history.validity import Validity

MIN_LEARNED_STOPS = 6
"""A detector that sees this many stops while it learns knows them as one more operating state."""


class Inference:
    """The inference for one recording. The constructor profiles its columns.

    Each method is a further step. It replaces `recording`, and adds what it assumed to it.
    """

    def __init__(self, recording: Recording, overrides: Overrides) -> None:
        history, sensors = recording.history, recording.machine.sensors
        computed = computed_names(recording.machine, history.columns, recording.ignored)
        read = [name for name in history.columns if name in sensors and name not in computed]
        validities = {
            name: Validity.of_sensor(sensors[name])
            for name in read
            if name not in recording.ignored
        }
        # The true value of a fault bit can be 65535.
        readings = [name for name in validities if sensors[name].role != "event"]
        sentinels = {}
        if overrides.invalid is not None:
            for name in readings:
                validities[name] = replace(validities[name], invalid=overrides.invalid)
        elif overrides.infer:
            sentinels = find_sentinels(history, [name for name in readings if not validities[name]])
        validities |= sentinels
        statistics, self._sample = measure_columns(history, validities)
        columns = profile_columns(statistics, self._sample, history.units, overrides.roles)
        self._overrides = overrides
        self.recording = replace(recording, columns=columns, validities=validities)
        if sentinels:
            self._assume(assumptions.of_sentinels(sentinels))

    def compare_with_config(self) -> None:
        recording = self.recording
        known = {*recording.machine.sensors, *recording.ignored}
        others = [name for name in recording.history.columns if name not in known]
        columns = {
            n: each for n, each in recording.columns.items() if n not in self._overrides.roles
        }
        self._assume(*assumptions.of_config(recording.machine, columns, others))

    def choose_roles(self, needed: Collection[str], for_training: bool) -> None:
        """`needed` are the sensors of any bundle."""
        declared, columns = self.recording.machine, self.recording.columns
        given = {
            *self._overrides.roles,
            *(name for name, sensor in declared.sensors.items() if sensor.role != "measurement"),
        }
        needed = {*needed, *([declared.running_when.sensor] if declared.running_when else [])}
        roles = TRAINING_ROLES if for_training else ROLES
        machine = with_inferred_roles(declared, columns, roles, given, needed)
        validities = self.recording.validities
        sensors = {
            name: structs.replace(sensor, **vars(validities.get(name, Validity())))
            for name, sensor in machine.sensors.items()
        }
        self.recording = replace(self.recording, declared=declared)
        self._change_machine(sensors=sensors)
        self._assume(*assumptions.of_roles(declared, machine, columns))

    def find_stops(self) -> None:
        before = self.recording
        if before.machine.running_when or self._overrides.always_running:
            return
        # A column that the machine does not use counts as empty, so that it plays no part.
        kinds: dict[str, ColumnKind] = {
            name: profile.kind if name in before.machine.forecast_inputs else "empty"
            for name, profile in before.columns.items()
        }
        if not (found := find_running_condition(kinds, self._sample)):
            return
        self._change_machine(running_when=found.condition)
        if (stops := timing.survey_start(self.recording).stops) >= MIN_LEARNED_STOPS:
            self.recording = before
            self._assume(assumptions.of_running(*found, stops_in_learning=stops))
        else:
            self._assume(assumptions.of_running(*found))

    def adapt_to_short_step(self, is_step_given: bool) -> None:
        """Lengthens the settling after any pauses that were inferred, and suggests a step."""
        machine = self.recording.machine
        may_settle_longer = self._added_pauses and machine.settle is None
        if machine.step >= timing.USUAL_STEP_S or (is_step_given and not may_settle_longer):
            return
        spells = timing.SteadySpells(self.recording)
        if may_settle_longer and (settle := spells.longer_settling()):
            self._change_machine(settle=settle)
            self._assume(assumptions.of_settling(settle))
        if not is_step_given and (step := spells.better_step()):
            self.recording = replace(self.recording, suggested_step=step)
            self._assume(assumptions.of_step(machine.step, step))

    @property
    def _added_pauses(self) -> bool:
        """Whether inference has added a stop condition or a set-point, which pause learning."""
        inferred, declared = (
            (each.running_when, each.sensors_with_role("setpoint"))
            for each in (self.recording.machine, self.recording.declared or self.recording.machine)
        )
        return inferred != declared

    def choose_learning(self) -> None:
        step, first_frames = self.recording.machine.step, self._overrides.learn_frames
        if first_frames and not self._added_pauses:
            return
        start = timing.survey_start(self.recording)
        if first_frames:
            self._change_machine(learn=timing.learning_within(start, first_frames) * step)
        elif frames := timing.shortened_learning(start):
            self._change_machine(learn=frames * step)
            self._assume(assumptions.of_short_learning(self.recording.machine))

    def _change_machine(self, **keys: object) -> None:
        machine = structs.replace(self.recording.machine, **keys)
        self.recording = replace(self.recording, machine=machine)

    def _assume(self, *added: Assumption) -> None:
        self.recording = replace(self.recording, assumptions=[*self.recording.assumptions, *added])
