"""Runs a machine's detectors, and words what they find."""

from collections.abc import Iterator, Sequence

import numpy as np

from forewarn.config.schema import Machine, Method, Priority
from forewarn.core.operation import Phase
from forewarn.core.records import AlarmKey, Evidence, Finding, Frame
from forewarn.formats import apart, iso, number
from forewarn_models.arrays import State, Stateful, nest, part
from forewarn_models.detectors.adaptive import AdaptiveDetector
from forewarn_models.detectors.base import Detection, Detector, Suspect
from forewarn_models.detectors.forecast_error import ForecastErrorDetector
from forewarn_models.detectors.shift import ShiftDetector
from forewarn_models.detectors.spread import LearnedSpreadDetector, SpreadDetector
from forewarn_models.detectors.thesis import ThesisDetector
from forewarn_models.forecast.series import MAX_FILL
from forewarn_models.network import Network

WEEK = 7 * 86_400
SPREADING = 60
"""Frames in which further sensors are taken as part of the same fault."""
_EXCUSES = {
    Phase.STOPPED: "The machine has stopped",
    Phase.STARTING: "The machine is starting",
    Phase.CHANGING: "A set-point has changed",
}


class Lookout(Stateful):
    """One detector, the sensors that it watches, and the alarm that it drives."""

    SAVED = ("_last", "_new_recipe", "_named", "_announced", "_worst")

    def __init__(
        self, key: AlarmKey, machine: Machine, sensors: Sequence[str], detector: Detector
    ) -> None:
        self.key = key
        self.sensors = sensors
        self.detector = detector
        self.signature = repr((key.alarm, type(detector).__name__, sensors, machine.step))
        self._machine = machine
        self._columns = np.array(machine.columns(sensors))
        self._last = np.nan
        self._new_recipe = False
        self._named = np.zeros(len(sensors), bool)
        """The sensors that have had a share in the present alarm's announcements."""
        self._announced = -np.inf
        self._worst = 0.0

    def judge(self, frame: Frame, phase: Phase) -> Detection | None:
        self._new_recipe |= phase == Phase.CHANGING
        if phase != Phase.STEADY:
            self._last = np.nan
            return None
        if not 0 < frame.time - self._last < (MAX_FILL + 2) * self._machine.step:
            self.detector.interrupt(rebase=self._new_recipe)
        self._last, self._new_recipe = frame.time, False
        return self.detector.update(frame.mean[self._columns])

    def findings(
        self, time: float, phase: Phase, detection: Detection | None, holds: bool
    ) -> Iterator[Finding]:
        """What has changed. A standing alarm must not hide a second fault, so it is raised anew."""
        if detection and detection.active:
            if holds and not self._is_second_fault(time, detection):
                return
            if holds:
                yield Finding(self.key, False, "It is raised anew, for a graver fault")
            self._named &= holds
            self._named[[suspect.sensor for suspect in detection.suspects]] = True
            self._announced, self._worst = time, detection.severity
        elif not holds:
            return
        if finding := self._finding(time, phase, detection):
            yield finding

    def _is_second_fault(self, time: float, detection: Detection) -> bool:
        """Whether a sensor not yet named is twice as far out as the first fault ever went."""
        settled = abs(time - self._announced) >= SPREADING * self._machine.step
        if settled and detection.suspects and not self._named[detection.suspects[0].sensor]:
            return detection.severity > 2 * self._worst > 0
        self._worst = max(self._worst, detection.severity)
        return False

    def _finding(self, time: float, phase: Phase, detection: Detection | None) -> Finding | None:
        priority: Priority = "low" if self.key.kind == "shift" else "medium"
        if detection is None:
            if phase != Phase.STEADY:
                return Finding(self.key, False, _EXCUSES[phase], priority)
            relearning = self.detector.progress < 1
            return Finding(self.key, False, "It is being learned", priority) if relearning else None
        if not detection.active:
            return Finding(self.key, False, "Nothing unusual any more", priority)
        suspects = detection.suspects
        evidence = tuple(
            Evidence(self.sensors[s.sensor], number(s.value), number(s.expected), round(s.share, 3))
            for s in suspects
        )
        message = "; ".join(map(self._sentence, suspects[:3])) or "Unusual behaviour"
        if self.key.kind != "shift":
            return Finding(self.key, True, message, priority, evidence)
        began = time - detection.frames_ago * self._machine.step
        return Finding(
            self.key, True, f"{message} at {iso(began)}", priority, evidence, began=began
        )

    def _sentence(self, suspect: Suspect) -> str:
        name = self.sensors[suspect.sensor]
        value, expected = apart(suspect.value, suspect.expected, self._machine.sensors[name].unit)
        if self.key.kind == "shift":
            return f"{name} shifted from {expected} to {value}"
        if suspect.symptom == "spread":
            extent = f"{suspect.unrest:.1f} times as much as" if suspect.unrest else "more than"
            return f"{name} fluctuates {extent} usual"
        if suspect.symptom == "jump":
            verb = "rose" if suspect.value > suspect.expected else "fell"
            return f"{name} suddenly {verb} to {value}, where about {expected} is normal"
        side = "high" if suspect.value > suspect.expected else "low"
        return f"{name} is unusually {side}: {value}, where about {expected} is normal"

    def state(self) -> State:
        return super().state() | nest(detector=self.detector.state())

    def restore(self, state: State) -> None:
        self.detector.restore(part(state, "detector"))
        super().restore(state)


def lookouts(name: str, machine: Machine, spread_network: Network | None) -> Iterator[Lookout]:
    settings, learn = machine.anomaly, machine.learn_frames
    accept_after = settings.accept_after / machine.step
    measured = machine.named("measurement")
    if settings.enabled and measured:
        detector: Detector
        if settings.preset == "thesis":
            detector = ThesisDetector(len(measured), learn, engine=settings.engine)
        else:
            budget = WEEK / machine.step / settings.false_alarms_per_week
            detector = AdaptiveDetector(len(measured), learn, budget, accept_after, settings.engine)
        yield Lookout(AlarmKey(name, "anomaly", "anomaly"), machine, measured, detector)

    def single(method: Method) -> Detector:
        if method == "shift":
            return ShiftDetector(learn)
        if method == "forecast_error":
            return ForecastErrorDetector(learn, accept_after)
        if method == "spread_lstm" and spread_network:
            return LearnedSpreadDetector(spread_network, learn, accept_after)
        return SpreadDetector(learn, accept_after)  # also stands in for a refused bundle

    for sensor, sensor_settings in machine.sensors.items():
        for method in dict.fromkeys(sensor_settings.detectors):
            key = AlarmKey(name, f"{sensor}.{method}", "shift" if method == "shift" else "anomaly")
            yield Lookout(key, machine, [sensor], single(method))
