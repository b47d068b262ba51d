"""The agent's main loop."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

from forewarn.config.devices import check_device_files, require_device_extras
from forewarn.config.schema import Config
from forewarn.core.alarms.commands import Command
from forewarn.core.blocks import Assessments
from forewarn.core.conditions.devices import DeviceAlarms, sensor_alarm_key
from forewarn.core.payloads import Payload, event_payload
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Alarm, Assessment, CommandChannel, CommandSender, Event, Finding
from forewarn.daemon.control.status import StatusView
from forewarn.daemon.control.unix_socket import STATUS_REQUEST, ControlServer
from forewarn.daemon.inputs.bindings import DeviceBindings
from forewarn.daemon.inputs.polling import Pollers
from forewarn.daemon.machine_monitors import MachineMonitors
from forewarn.daemon.outputs.registry import check_output_files
from forewarn.daemon.outputs.running import Outputs
from forewarn.daemon.own_alarms import CONFIG, own_alarms
from forewarn.daemon.runtime.clock import Clock
from forewarn.daemon.runtime.job_queue import JobQueue
from forewarn.daemon.runtime.systemd import SystemdNotifier
from forewarn.daemon.storage_maintenance import StorageMaintenance
from forewarn.errors import InputError, describe_bug
from forewarn.store.frame_format import FrameLayout
from forewarn.store.store import Store
from forewarn_bridge.readings import Reading

if TYPE_CHECKING:
    from forewarn.daemon.inputs.computed import ComputedSensors

log = logging.getLogger(__name__)
TASK_INTERVAL_S = 1.0
MAX_JOBS_FOR_MQTT_COMMANDS = 1000
"""With more jobs than this waiting, a command from MQTT is dropped, to leave room for readings."""


class Agent:
    """The running daemon: the loop that passes readings through the pipeline into the store.

    Only this loop touches the pipeline. Other threads reach it by adding jobs to its queue.

    The constructor raises `InputError` if the agent cannot start. Otherwise `run` must be called,
    since it closes what the constructor opened.
    """

    def __init__(self, config: Config, clock: Clock) -> None:
        require_device_extras(config)
        self.config = config
        self._clock = clock
        self._jobs = JobQueue()
        self._dropped_readings = 0
        self._loading = threading.Lock()
        self._running = True
        self._notifier = SystemdNotifier()
        self._device_alarms: dict[str, DeviceAlarms] = {}
        self._computed: dict[str, ComputedSensors] = {}
        self._latest_readings: dict[str, tuple[float, Reading]] = {}
        self._bindings: DeviceBindings | None = None
        self._pollers: Pollers | None = None
        with ExitStack() as stack:
            store = self._store = Store(config.agent.data_dir, publishing=config.mqtt is not None)
            stack.callback(store.close)
            self._pipeline = Pipeline((), config.alarms, store.alarms().values())
            self._machines = MachineMonitors(store)
            self._status_view = StatusView(self._pipeline, store, clock)
            self.outputs = Outputs(store, self)
            stack.callback(self.outputs.close)
            self._configure(config)
            stack.callback(self._machines.save)
            self._maintenance = StorageMaintenance(store, clock.now())
            stack.callback(self._maintenance.close)
            stack.callback(ControlServer(config.agent.data_dir, self._answer_control_request).close)
            self._cleanup = stack.pop_all()

    # These methods may be called from any thread. `stop` and `reload` suit signal handlers too.

    def stop(self) -> None:
        """Ends `run`, after the jobs that are already queued."""
        self._jobs.put(lambda: setattr(self, "_running", False))

    def reload(self, load: Callable[[], Config]) -> None:
        """Loads a config in another thread, since that may take seconds, and then applies it."""
        # The loop starts the thread, since that is not safe in a signal handler.
        self._jobs.put(
            lambda: threading.Thread(target=self._load_config, args=[load], daemon=True).start()
        )

    def status(self) -> Payload:
        return self._jobs.call(self._status)

    def trends(self, machine: str, *sensors: str) -> Payload:
        return self._jobs.call(lambda: self._status_view.trends(machine, sensors))

    def command(self, command: Command, via: CommandChannel) -> list[Payload]:
        """Carries out a command, and returns the events that it caused. Raises `InputError`."""
        return self._jobs.call(lambda: self._apply_command(command, via))

    def submit_mqtt_command(self, payload: bytes) -> None:
        """Queues a command from MQTT. Nobody waits for an answer, so a refusal is only logged."""

        def apply() -> None:
            try:
                self._apply_command(Command.parse(payload), "mqtt")
            except InputError as error:
                log.warning("a command from MQTT is refused: %s", error)

        if not self._jobs.offer(apply, limit=MAX_JOBS_FOR_MQTT_COMMANDS):
            log.warning("a command from MQTT is refused: the agent is too busy")

    def _load_config(self, load: Callable[[], Config]) -> None:
        with self._loading:  # so that an older config cannot overtake a newer one
            try:
                config = load()
                if config.agent.data_dir != self.config.agent.data_dir:
                    raise InputError("agent.data_dir cannot change while running; restart instead")
                # If an output's or a device's files are missing, a start goes on, but not a reload.
                check_output_files(config)
                check_device_files(config)
            except InputError as error:
                self._jobs.put(partial(self._refuse_config, str(error)))
            except Exception as error:
                log.exception("the new config could not be loaded")
                self._jobs.put(partial(self._refuse_config, describe_bug(error)))
            else:
                self._jobs.put(partial(self._adopt_config, config))

    def _answer_control_request(self, request: bytes) -> object:
        if request == STATUS_REQUEST:
            return self.status()
        return self.command(Command.parse(request), "cli")

    def _queue_reading(self, bindings: DeviceBindings, tick: float, reading: Reading) -> None:
        if self._clock.waits_for_pipeline:
            self._jobs.wait_for_room()
        if not self._jobs.offer(partial(self._process_reading, bindings, tick, reading)):
            self._dropped_readings += 1

    # These methods run in the main loop.

    def run(self) -> None:
        with self._cleanup:
            self._notifier.send("READY=1")
            try:
                self._loop()
            finally:
                self._notifier.send("STOPPING=1")
                if self._pollers:
                    self._pollers.close(timeout=0.5)

    def _loop(self) -> None:
        next_tasks_at = -TASK_INTERVAL_S
        while self._running:
            if self._clock.now() >= next_tasks_at:
                next_tasks_at = self._clock.now() + TASK_INTERVAL_S
                self._run_periodic_tasks()
            if self._notifier.is_watchdog_due():
                self._notifier.ping_watchdog(self._status_view.summary_line(self._status()))
            catch_up = self._machines.next_to_catch_up()
            if not self._jobs.run_one(0 if catch_up else TASK_INTERVAL_S) and catch_up:
                catch_up.learn_next_batch()

    def _run_periodic_tasks(self) -> None:
        self._sync_clock()
        self._record(self._pipeline.board.tick(self._clock.wall_time()))
        self._report_if_changed(self._maintenance.run(self._clock.now(), self.config.storage))
        self._report_or_update(self.outputs.findings())
        self._machines.save_one_if_due()

    def _report_or_update(self, findings: Iterable[Finding]) -> None:
        """Reports the findings that have changed, and keeps a raised alarm's message up to date."""
        board = self._pipeline.board
        for finding in findings:
            if finding.holds and board.holds(finding.key):
                if updates := board.update_finding(finding):
                    log.info("%s: %s", "/".join(finding.key), finding.message)
                    self._record(updates)
            else:
                self._report_if_changed([finding])

    def _sync_clock(self) -> None:
        if jump := self._clock.sync_with_system_clock():
            log.warning("the clock was set by %+.0f s; frames start afresh", jump)
            self._record(self._pipeline.shift_clock(jump))

    def _process_reading(self, bindings: DeviceBindings, tick: float, reading: Reading) -> None:
        if bindings is not self._bindings:  # it was read before a reload
            return
        self._sync_clock()
        self._report_or_update(self._device_alarms[reading.device].check(tick, reading))
        self._latest_readings[reading.device] = tick, reading
        for sample in bindings.samples(tick + self._clock.offset, reading):
            if computed := self._computed.get(sample.machine):
                sample, findings = computed.add_to(sample, reading.device, tick)
                self._report_if_changed(findings)
            self._record(self._pipeline.feed(sample))

    def _apply_command(self, command: Command, via: CommandChannel) -> list[Payload]:
        time, sender = self._clock.wall_time(), CommandSender(command.by, via)
        if command.seq:
            from forewarn.daemon.control.remarks import Remarks

            remarks = Remarks(self._store, self._pipeline.board, self._machines.catch_ups.get)
            updates = remarks.apply_command(time, command, sender)
        else:
            updates = self._pipeline.apply_command(time, command, sender)
        self._record(updates)
        if command.command == "accept":
            log.info("%s accepted a new normal", command.by)
            self._machines.save()
        return [event_payload(item) for item in updates if isinstance(item, Event)]

    def _report_if_changed(self, findings: Iterable[Finding]) -> None:
        board = self._pipeline.board
        for finding in findings:
            if finding.holds != board.holds(finding.key):
                self._record(board.report(self._clock.wall_time(), finding))

    def _record(self, results: Iterable[Assessments | Event | Alarm]) -> None:
        """Stores and logs the results of the pipeline, and wakes the outputs."""
        if not (items := list(results)):
            return
        if updates := [item for item in items if not isinstance(item, Assessments)]:
            self._store.record(updates)
            self.outputs.wake()
        for item in items:
            if isinstance(item, Event):
                change = item.change + (f" by {item.sender.by}" if item.sender else "")
                text = item.alarm.finding.message
                if remark := item.remark:
                    text = f"(on seq {remark.raised_seq}) {remark.verdict or repr(remark.note)}"
                log.info("%s %s: %s", "/".join(item.key), change, text)
            elif isinstance(item, Assessments):
                for assessment in item:
                    self._record_frame(assessment)

    def _record_frame(self, assessment: Assessment) -> None:
        name = assessment.frame.machine
        self._store.add_frame(assessment, self._layouts[name])
        self._machines.catch_ups[name].count_frame()
        self._status_view.add(assessment)
        self.outputs.wake()

    def _status(self) -> Payload:
        status = self._status_view.status(self.config, self._device_alarms)
        return status | {
            **self.outputs.status(),
            "missed_polls": dict(self._pollers.missed) if self._pollers else {},
            "poll_lateness_s": dict(self._pollers.lateness) if self._pollers else {},
            "dropped_samples": self._dropped_readings,
        }

    def _adopt_config(self, config: Config) -> None:
        try:
            self._configure(config)
            log.info("the config was reloaded")
        except InputError as error:
            self._refuse_config(str(error))

    def _refuse_config(self, reason: str) -> None:
        log.error("the new config is refused, and the old one stays: %s", reason)
        refusal = Finding(CONFIG, True, f"The new config is refused: {reason}", "high")
        self._report_or_update([refusal])

    def _configure(self, config: Config) -> None:
        """Applies a config. Whatever can fail comes first, so that a failure changes nothing."""
        findings = self._machines.configure(config.machines)
        self.config, board, now = config, self._pipeline.board, self._clock.wall_time()
        self._layouts = {name: FrameLayout.of(name, each) for name, each in config.machines.items()}
        self._store.publishing = config.mqtt is not None
        board.flood.policy = config.alarms
        self._restart_polling(bindings := DeviceBindings(config))
        self._computed = dict(self._build_computed_sensors())
        self._restore_formula_inputs(bindings)

        system_keys = own_alarms(config) + [device.key for device in self._device_alarms.values()]
        declared = [Finding(key, False, "Normal", "high") for key in system_keys]
        machines = config.machines.items()
        undeclared = {
            sensor_alarm_key(n, sensor) for n, each in machines for sensor in each.sensors
        }
        undeclared |= {finding.key for finding in findings}
        self._record(self._pipeline.configure(now, self._machines.monitors, declared, undeclared))
        self._report_or_update([*findings, Finding(CONFIG, False, "The config is in use", "high")])
        self._status_view.configure()
        self.outputs.configure(config)

    def _build_computed_sensors(self) -> Iterator[tuple[str, "ComputedSensors"]]:
        for name, machine in self.config.machines.items():
            if machine.formulas:
                from forewarn.daemon.inputs.computed import ComputedSensors

                devices, board = self.config.devices, self._pipeline.board
                yield name, ComputedSensors(name, machine, devices, board)

    def _restore_formula_inputs(self, bindings: DeviceBindings) -> None:
        """After a reload, a formula would otherwise wait for its slowest device's next reading."""
        for tick, reading in self._latest_readings.values():
            for sample in bindings.samples(tick + self._clock.offset, reading):
                if computed := self._computed.get(sample.machine):
                    computed.add_to(sample, reading.device, tick)

    def _restart_polling(self, bindings: DeviceBindings) -> None:
        if bindings == self._bindings:
            return
        if self._pollers:
            self._pollers.close(timeout=5)
        self._bindings, self._latest_readings = bindings, {}
        self._device_alarms = {
            device: DeviceAlarms(
                device,
                self.config.devices[device].stale_after,
                [(binding.machine, binding.name) for binding in sensors],
                self._pipeline.board,
            )
            for device, sensors in bindings.by_device.items()
        }
        self._pollers = Pollers(bindings, self._clock, partial(self._queue_reading, bindings))
