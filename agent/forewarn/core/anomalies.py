"""Runs a machine's detectors, and words what they find."""

from forewarn.config.schema import Machine
from forewarn.core.records import AlarmKey, Evidence, Finding, Frame
from forewarn.formats import number, quantity
from forewarn_models.detectors.base import Detection
from forewarn_models.detectors.thesis import ThesisDetector


class AnomalyWatch:
    def __init__(self, name: str, machine: Machine) -> None:
        self._key = AlarmKey(name, "anomaly", "anomaly")
        self._machine = machine
        self.names = machine.named("measurement")
        self._columns = [list(machine.sensors).index(name) for name in self.names]
        self._detector = ThesisDetector(len(self.names), machine.learn_frames, trees=10)

    def judge(self, frame: Frame) -> tuple[Detection | None, list[Finding]]:
        if not self._machine.anomaly.enabled:
            return None, []
        detection = self._detector.update(frame.mean[self._columns])
        if detection is None:
            return None, []
        if not detection.active:
            return detection, [Finding(self._key, False, "Behaviour is back to normal")]
        sensors = tuple(
            Evidence(self.names[s.sensor], number(s.value), number(s.expected), s.share)
            for s in detection.suspects
        )
        top = detection.suspects[0]
        unit = self._machine.sensors[sensors[0].name].unit
        message = (
            f"{sensors[0].name} is {quantity(top.value, unit)} "
            f"where {quantity(top.expected, unit)} is expected"
        )
        return detection, [Finding(self._key, True, message, sensors=sensors)]
