"""Brings a machine's learners up to date: from their saved state, and then from stored frames.

This one way serves a restart, a crash, a reload that adds a sensor, and imported history.
"""

import logging

from forewarn.core.watch import Watch
from forewarn.store import learned
from forewarn.store.store import Store
from forewarn_models.arrays import State

log = logging.getLogger(__name__)
LESSON = 50
"""Frames studied at a time, so that live samples never wait long."""
MOST_FRAMES = 10_080
"""Beyond the learning period. Learners have all but forgotten anything older."""
SAVE_FRAMES, SAVE_SECONDS = 360, 3600


class Schooling:
    def __init__(self, store: Store, watch: Watch, state: State | None = None) -> None:
        self._store = store
        self.watch = watch
        self._path = learned.learned_path(store.folder.path, watch.name)
        state = state or learned.read(self._path)
        restored = learned.restore(watch.learners, state)
        self._fresh = [learner for learner in watch.learners if learner not in restored]
        self._known = min(int(state.get("last_frame", 0)), store.last_frame)
        """The restored learners have seen the frames up to this id."""
        self._place = self._known
        if self._fresh or store.last_frame - self._known > MOST_FRAMES:
            earliest = store.frames_back(watch.name, watch.machine.learn_frames + MOST_FRAMES)
            self._place = earliest if self._fresh else max(earliest, self._known)
        self._unsaved = 0
        self._graduated = watch.progress == 1
        watch.behind = self._place < store.last_frame

    def catch_up(self) -> int:
        """Study some stored frames. Gives how many."""
        watch, studied = self.watch, 0
        sensors = list(watch.machine.sensors)
        rows = self._store.frames_after(self._place, LESSON)
        for layout, row in rows:
            if (layout.machine, layout.step) == (watch.name, watch.machine.step):
                learners = watch.learners if row.id > self._known else self._fresh
                watch.study(row.frame(layout, sensors), learners)
                studied += 1
            self._place = row.id
        self._unsaved += studied
        watch.behind = len(rows) == LESSON
        return studied

    def count_frame(self) -> None:
        self._unsaved += 1

    @property
    def worth_saving(self) -> bool:
        """Only now and then. Whatever a crash loses is studied again from the database."""
        graduating = not self._graduated and self.watch.progress == 1
        overdue = self._unsaved >= max(SAVE_FRAMES, SAVE_SECONDS / self.watch.machine.step)
        return (graduating or overdue) and not self.watch.behind

    def snapshot(self) -> State | None:
        """None while catching up: the learners are then at different frames."""
        if self.watch.behind:
            return None
        return learned.snapshot(self.watch.learners, self._store.last_frame)

    def save(self) -> None:
        if state := self.snapshot():
            self._unsaved, self._graduated = 0, self.watch.progress == 1
            self._store.flush()  # so that no frame id is given out twice
            try:
                learned.write(self._path, state)
            except OSError as error:
                log.warning("cannot save what was learned to %s: %s", self._path, error.strerror)
