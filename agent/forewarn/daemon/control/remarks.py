"""Notes and marks: the commands that concern one stored occurrence of an alarm."""

from collections.abc import Callable
from itertools import islice

from forewarn.core.alarms.board import AlarmBoard, AlarmUpdates, with_sender
from forewarn.core.alarms.commands import Command
from forewarn.core.alarms.journal import Occurrence
from forewarn.core.blocks import Frames
from forewarn.core.conditions.anomalies import SECOND_FAULT_LEAD_FRAMES
from forewarn.core.conditions.anomaly_messages import RAISED_ANEW
from forewarn.core.records import AlarmKey, CommandSender, Finding, Remark
from forewarn.errors import InputError
from forewarn.store.catch_up import CatchUp
from forewarn.store.frame_format import FrameLayout
from forewarn.store.marks import MarkFiles, all_marks
from forewarn.store.reader import DatabaseReader
from forewarn.store.store import Store
from forewarn_models.detectors.base import MARK_LEAD_IN_FRAMES

MAX_READING_S = 5.0
MAX_READ_FRAMES, MAX_READ_VALUES = 4096, 2**19
"""These limit how long a command holds up the main loop. Of a longer anomaly, the start and the end
are learned."""
MIN_READ_FRAMES = 4 * MARK_LEAD_IN_FRAMES


class Remarks:
    """The handler of notes and marks. A mark that cannot be learned is refused."""

    def __init__(
        self, store: Store, board: AlarmBoard, catch_up_of: Callable[[str], CatchUp | None]
    ) -> None:
        """`catch_up_of` gives the keeper of a machine's monitor, or None if there is no machine."""
        self._store = store
        self._board = board
        self._catch_up_of = catch_up_of

    def apply_command(self, time: float, command: Command, sender: CommandSender) -> AlarmUpdates:
        """Returns the remark's event, and any change that follows. Raises `InputError`."""
        remark = Remark(time, command.seq or 0, command.text, command.verdict)
        self._store.flush()
        with DatabaseReader.open(self._store.folder.path, MAX_READING_S) as database:
            key = self._find_alarm(database, remark)
            updates: AlarmUpdates = [self._board.remark(key, remark, sender)]
            if not remark.verdict:
                return updates
            catch_up = self._catch_up_of(key.machine)
            files = MarkFiles(self._store.folder.path, key.machine)
            if remark.verdict != "normal":
                files.remove(remark.raised_seq)
            elif _learn(database, catch_up, key, remark, files):
                cleared = self._board.report(time, Finding(key, False, "It was marked as normal"))
                updates += with_sender(cleared, sender)
        if catch_up:
            finding = catch_up.load_marks()
            catch_up.save()  # so that a restart does not judge earlier frames by the new marks
            if finding.holds and self._board.holds(finding.key):
                updates += self._board.update_finding(finding)
            elif finding.holds or self._board.holds(finding.key):
                updates += self._board.report(time, finding)
        return updates

    def _find_alarm(self, database: DatabaseReader, remark: Remark) -> AlarmKey:
        """A mark can be undone even after its events have been deleted."""
        try:
            raised = database.journal.occurrence(remark.raised_seq).raised
        except InputError:
            marks = all_marks(self._store.folder.path) if remark.verdict == "none" else []
            if keys := [mark.key for mark in marks if mark.seq == remark.raised_seq]:
                return keys[0]
            raise
        return AlarmKey(*(raised[part] for part in AlarmKey._fields))


def _learn(
    database: DatabaseReader,
    catch_up: CatchUp | None,
    key: AlarmKey,
    remark: Remark,
    files: MarkFiles,
) -> bool:
    """Learns an anomaly from its stored frames. Returns whether it still stood."""
    alarms = catch_up.monitor.detector_alarms if catch_up else []
    if not catch_up or not (alarm := next((each for each in alarms if each.key == key), None)):
        raise InputError(f"{'/'.join(key)} is no longer configured, so it cannot be learned")
    occurrence = database.journal.occurrence(remark.raised_seq)
    layout = FrameLayout.of(key.machine, catch_up.monitor.machine)
    frames = _read_frames(database, layout, occurrence, remark.time)
    files.add(*alarm.mark_of(remark.raised_seq, occurrence.start, frames))
    if stands := occurrence.end is None:
        alarm.detector.end_alarm()
    return stands


def _read_frames(
    database: DatabaseReader, layout: FrameLayout, occurrence: Occurrence, now: float
) -> Frames:
    """Returns an anomaly's frames, after some that led up to it. Raises `InputError` if none."""
    step, start, end = layout.step, occurrence.start, now
    if occurrence.ended_by and occurrence.end:
        is_second_fault = occurrence.ended_by["message"] == RAISED_ANEW
        # The frame that ended it may hold a stop, and those before it the start of a second fault.
        end = occurrence.end - step * (SECOND_FAULT_LEAD_FRAMES if is_second_fault else 1)
    since, until = start - (MARK_LEAD_IN_FRAMES + 1) * step, max(start, end)
    half = max(min(MAX_READ_FRAMES, MAX_READ_VALUES // len(layout.sensors)), MIN_READ_FRAMES) // 2
    middle = min(since + half * step, until)
    frames = [
        row.to_frame_as(stored, layout)
        for period in ((since, middle), (max(middle, until - half * step), until))
        for stored, row in islice(database.frames_between(layout.machine, *period), half + 1)
        if stored.step == step
    ]
    if not any(frame.time > start - 2 * step for frame in frames):
        raise InputError(
            f"the frames of anomaly {occurrence.raised['seq']} are no longer stored, or have "
            "another step, so it cannot be learned; mark it when it comes again"
        )
    return Frames.stack(frames)
