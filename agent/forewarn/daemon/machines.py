"""Builds each machine's watch from its config, its bundle, and what it has learned."""

from collections.abc import Iterator, Mapping

from forewarn.config.schema import Machine
from forewarn.core.records import AlarmKey, Finding
from forewarn.core.watch import Watch
from forewarn.store.schooling import Schooling
from forewarn.store.store import Store
from forewarn_models.bundle import Bundle, BundleError


def build_watch(name: str, machine: Machine) -> tuple[Watch, Finding]:
    """A bundle that is refused costs only its own predictions. The finding says why."""
    key = AlarmKey(name, "bundle", "system")
    try:
        watch = Watch(name, machine, Bundle.read(machine.model) if machine.model else None)
    except BundleError as error:
        message = f"The bundle {machine.model} is refused: {error}. Going on without it"
        return Watch(name, machine), Finding(key, True, message)
    return watch, Finding(
        key, False, "The bundle is in use" if watch.bundle else "No bundle is set"
    )


class Machines:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.schoolings: dict[str, Schooling] = {}

    @property
    def watches(self) -> list[Watch]:
        return [schooling.watch for schooling in self.schoolings.values()]

    def configure(self, machines: Mapping[str, Machine]) -> list[Finding]:
        """What has been learned carries over wherever it still fits."""
        schoolings, findings = {}, []
        for name, machine in machines.items():
            watch, finding = build_watch(name, machine)
            findings.append(finding)
            old = self.schoolings.get(name)
            if old and _same(old.watch, watch):
                schoolings[name] = old
                continue
            schoolings[name] = Schooling(self._store, watch, old.snapshot() if old else None)
            if old and _layout(old.watch.machine) == _layout(machine):
                watch.framer, watch.latest = old.watch.framer, old.watch.latest
        for name in self.schoolings.keys() - schoolings.keys():
            self.schoolings[name].save()
        self.schoolings = schoolings
        return findings

    def behind(self) -> Iterator[Schooling]:
        return (schooling for schooling in self.schoolings.values() if schooling.watch.behind)

    def save_one(self) -> None:
        """Machines fall due together, and saving them all would hold up limit alarms."""
        if due := next((each for each in self.schoolings.values() if each.worth_saving), None):
            due.save()

    def save(self) -> None:
        for schooling in self.schoolings.values():
            schooling.save()


def _same(old: Watch, new: Watch) -> bool:
    def identity(watch: Watch) -> object:
        # Equal dicts may differ in order, and columns follow the order.
        return watch.machine, _layout(watch.machine), watch.bundle and watch.bundle.identity

    return identity(old) == identity(new)


def _layout(machine: Machine) -> tuple[float, list[str]]:
    return machine.step, list(machine.sensors)
