"""Catch-up: restoring a machine's learners from saved state, then replaying stored frames.

The same procedure serves a restart, a crash, a reload that adds a sensor, and imported history.
"""

import logging
from itertools import groupby

from forewarn.core.blocks import Frames
from forewarn.core.monitor import Learner, MachineMonitor
from forewarn.core.records import AlarmKey, Finding
from forewarn.store import learned_state, learned_state_1
from forewarn.store.frame_format import FrameLayout, StoredFrame
from forewarn.store.marks import MarkFiles
from forewarn.store.store import Store
from forewarn_models.arrays import State

log = logging.getLogger(__name__)
REPLAY_BATCH_VALUES, MIN_REPLAY_BATCH_FRAMES = 1024, 16
"""The frames times sensors in one batch. A larger one would delay samples and take memory."""
MAX_READS_IN_BATCH = 32
"""Other machines' frames lie between a machine's own, so filling a batch may take several reads."""
MAX_EXTRA_REPLAY_FRAMES = 10_080
"""Frames replayed in addition to the learning period: a week of one-minute frames. Older frames
have almost no effect on the learners, except on those of wear, which get every frame.
"""
SAVE_INTERVAL_FRAMES, SAVE_INTERVAL_S = 360, 3600
"""Learned state is saved once this many frames and this many seconds of data are unsaved."""


class CatchUp:
    """The keeper of what one machine's run state, detectors and forecasters have learned.

    It restores their saved state, and replays the frames stored since. It then saves their state
    from time to time, for as long as the agent runs.
    """

    def __init__(self, store: Store, monitor: MachineMonitor, state: State | None = None) -> None:
        self._store = store
        self.monitor = monitor
        self._path = learned_state.learned_path(store.folder.path, monitor.name)
        state = state or learned_state.read(self._path)
        restored = learned_state.restore(monitor.learners, state)
        self.marks_finding = self._read_marks()
        """The finding of the `marks` alarm, as of when the marks were last read."""
        self._format_1_state = state if state.get("format") == 1 else None
        self._untrained = [learner for learner in monitor.learners if learner not in restored]
        """The learners that had no saved state that fits, and so learn from older frames too."""
        self._restored_up_to = min(int(state.get("last_frame", 0)), store.last_frame_id)
        """The restored learners have seen the frames up to this id."""
        self._wear_only_up_to = 0
        """Frames up to this id are too old to matter, except for wear."""
        if self._untrained or store.last_frame_id - self._restored_up_to > MAX_EXTRA_REPLAY_FRAMES:
            self._wear_only_up_to = store.frame_id_before_last(
                monitor.name, monitor.machine.learn_frames + MAX_EXTRA_REPLAY_FRAMES
            )
        self._replayed_up_to = min(map(self._last_skipped_id, monitor.learners))
        """The id of the last stored frame that the replay has passed."""
        self._unsaved_frames = 0
        self._saved_after_learning = monitor.progress == 1 and not self._untrained
        self._set_catching_up(self._replayed_up_to < store.last_frame_id)

    def load_marks(self) -> Finding:
        """Reads the marks again, and returns the new `marks_finding`."""
        self.marks_finding = self._read_marks()
        return self.marks_finding

    def _read_marks(self) -> Finding:
        """Gives the detectors what is marked normal, and returns the finding about it."""
        files = MarkFiles(self._store.folder.path, self.monitor.name)
        problems = [f"{path} cannot be read; delete it, and reload" for path in files.unreadable]
        problems += [
            f"The mark on anomaly {mark.seq} was made with another step or detector; undo it"
            for alarm in self.monitor.detector_alarms
            for mark in alarm.set_marks(files.examples)
        ]
        key = AlarmKey(self.monitor.name, "marks", "system")
        if not problems:
            return Finding(key, False, "Every mark is in use", "low")
        return Finding(key, True, f"Marks not in use: {len(problems)}. {problems[0]}", "low")

    def _last_skipped_id(self, learner: Learner) -> int:
        """Returns the id up to which this learner is not given the stored frames."""
        seen = 0 if learner in self._untrained else self._restored_up_to
        return seen if learner in self.monitor.wear.learners else max(seen, self._wear_only_up_to)

    def learn_next_batch(self) -> int:
        """Replays the next batch of stored frames. Returns how many were learned from."""
        monitor, wanted = self.monitor, FrameLayout.of(self.monitor.name, self.monitor.machine)
        own, last_id, has_more = self._read_batch()
        skipped_ids = {each: self._last_skipped_id(each) for each in monitor.learners}

        def learners_of(stored: StoredFrame) -> list[Learner]:
            return [each for each, skipped in skipped_ids.items() if stored[1].id > skipped]

        for learners, group in groupby(own, learners_of):
            frames = [row.to_frame_as(layout, wanted) for layout, row in group]
            monitor.learn_from(Frames.stack(frames), learners)
        self._replayed_up_to = last_id
        self._unsaved_frames += len(own)
        self._set_catching_up(has_more)
        return len(own)

    def _read_batch(self) -> tuple[list[StoredFrame], int, bool]:
        """Returns the machine's next frames, the last id read, and whether more may follow."""
        machine, last_id = self.monitor.machine, self._replayed_up_to
        size = max(REPLAY_BATCH_VALUES // len(machine.sensors), MIN_REPLAY_BATCH_FRAMES)
        name_and_step = self.monitor.name, machine.step
        own: list[StoredFrame] = []
        for _ in range(MAX_READS_IN_BATCH):
            rows = self._store.frames_after(last_id, size)
            own += [each for each in rows if (each[0].machine, each[0].step) == name_and_step]
            last_id = rows[-1][1].id if rows else last_id
            if len(rows) < size or len(own) >= size:
                break
        return own, last_id, len(rows) == size

    def _set_catching_up(self, catching_up: bool) -> None:
        self.monitor.catching_up = catching_up
        if self._format_1_state and not catching_up:
            learned_state_1.finish_learning(self.monitor, self._format_1_state)
            self._format_1_state = None

    def count_frame(self) -> None:
        """Counts a live frame towards the next save."""
        self._unsaved_frames += 1

    @property
    def is_save_due(self) -> bool:
        """Whether learning has just finished, or enough frames are unsaved.

        Saves can be rare, because the frames since the last save are replayed after a crash.
        """
        just_finished_learning = not self._saved_after_learning and self.monitor.progress == 1
        frames_per_save = max(SAVE_INTERVAL_FRAMES, SAVE_INTERVAL_S / self.monitor.machine.step)
        overdue = self._unsaved_frames >= frames_per_save
        return (just_finished_learning or overdue) and not self.monitor.catching_up

    def snapshot(self) -> State | None:
        """Returns the learners' state.

        During catch-up it returns None, because the learners have then reached different frames.
        """
        if self.monitor.catching_up:
            return None
        return learned_state.snapshot(self.monitor.learners, self._store.last_frame_id)

    def save(self) -> None:
        if state := self.snapshot():
            self._unsaved_frames, self._saved_after_learning = 0, self.monitor.progress == 1
            self._store.flush()  # so that no frame id is assigned twice after a crash
            try:
                learned_state.write(self._path, state)
            except OSError as error:
                log.warning("cannot save what was learned to %s: %s", self._path, error.strerror)
