"""Builds each machine's monitor from its config, its bundle, and what it has learned."""

from collections.abc import Mapping

from forewarn.config.schema import Machine
from forewarn.core.monitor import MachineMonitor
from forewarn.core.records import AlarmKey, Finding
from forewarn.store.catch_up import CatchUp
from forewarn.store.store import Store
from forewarn_models.bundle import Bundle, BundleError


def build_monitor(name: str, machine: Machine) -> tuple[MachineMonitor, Finding]:
    """Returns a machine's monitor, and the finding of its `bundle` alarm.

    If the bundle is refused, the monitor runs without it and the finding says why.
    """
    key = AlarmKey(name, "bundle", "system")
    try:
        bundle = Bundle.read(machine.model) if machine.model else None
        monitor = MachineMonitor(name, machine, bundle)
    except BundleError as error:
        message = f"The bundle {machine.model} is refused: {error}. Going on without it"
        return MachineMonitor(name, machine), Finding(key, True, message)
    return monitor, Finding(key, False, "The bundle is in use" if bundle else "No bundle is set")


class MachineMonitors:
    """The set of the agent's machine monitors, which keeps what they learn across reloads."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.catch_ups: dict[str, CatchUp] = {}

    @property
    def monitors(self) -> list[MachineMonitor]:
        return [catch_up.monitor for catch_up in self.catch_ups.values()]

    def configure(self, machines: Mapping[str, Machine]) -> list[Finding]:
        """Builds the monitors, and returns the findings about their bundles and marks.

        What the old monitors have learned carries over wherever it still fits.
        """
        catch_ups, findings = {}, []
        for name, machine in machines.items():
            monitor, finding = build_monitor(name, machine)
            findings.append(finding)
            old = self.catch_ups.get(name)
            if old and _is_unchanged(old.monitor, monitor):
                old.load_marks()
                catch_ups[name] = old
                continue
            catch_ups[name] = CatchUp(self._store, monitor, old.snapshot() if old else None)
            if old and _layout(old.monitor.machine) == _layout(machine):
                monitor.frame_builder = old.monitor.frame_builder
                monitor.latest_values = old.monitor.latest_values
        for name in self.catch_ups.keys() - catch_ups.keys():
            self.catch_ups[name].save()
        self.catch_ups = catch_ups
        return findings + [each.marks_finding for each in catch_ups.values()]

    def next_to_catch_up(self) -> CatchUp | None:
        """Returns a machine that still has stored frames to learn from, if there is one."""
        return next((each for each in self.catch_ups.values() if each.monitor.catching_up), None)

    def save_one_if_due(self) -> None:
        """Saves at most one machine, because saving all at once would delay limit alarms."""
        if due := next((each for each in self.catch_ups.values() if each.is_save_due), None):
            due.save()

    def save(self) -> None:
        for catch_up in self.catch_ups.values():
            catch_up.save()


def _is_unchanged(old: MachineMonitor, new: MachineMonitor) -> bool:
    def identity(monitor: MachineMonitor) -> object:
        # Equal dicts may differ in order, and the columns of a frame follow the sensors' order.
        return monitor.machine, _layout(monitor.machine), monitor.bundle and monitor.bundle.checksum

    return identity(old) == identity(new)


def _layout(machine: Machine) -> object:
    """Returns what must stay the same for an open frame to go on."""
    # With another address or scale, a counter's next reading does not follow from its last.
    counters = [machine.sensors[name] for name in machine.counters]
    return machine.step, machine.learned_names(machine.sensors), counters
