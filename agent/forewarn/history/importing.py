"""Gives a new agent a past."""

from tqdm import tqdm

from forewarn.config.schema import Config
from forewarn.core.watch import Watch
from forewarn.errors import InputError
from forewarn.history.recording import Recording
from forewarn.store.database import Unwritable
from forewarn.store.frames import Layout
from forewarn.store.reading import Archive
from forewarn.store.schooling import Schooling
from forewarn.store.store import Store
from forewarn_models.bundle import Bundle


def import_recording(config: Config, recording: Recording) -> tuple[int, int, float]:
    """Gives the frames stored, those skipped, and the progress of learning afterwards."""
    name, machine = recording.name, config.machines[recording.name]
    layout = Layout(name, machine.step, tuple(recording.machine.sensors))
    store = Store(config.agent.data_dir, publishing=config.mqtt is not None)
    try:
        with Archive.open(config.agent.data_dir) as archive:
            known = {row.time for _, row in archive.frames(name)}
        stored = skipped = 0
        for frame in recording.frames():
            if frame.time in known:
                skipped += 1
            else:
                store.import_frame(frame, layout)
                stored += 1
        if not store.flush():
            raise Unwritable(store.database.trouble)

        watch = Watch(name, machine, Bundle.read(machine.model) if machine.model else None)
        schooling = Schooling(store, watch)
        with tqdm(desc="learning", unit=" frames", delay=3, leave=False, disable=None) as progress:
            while watch.behind:
                progress.update(schooling.catch_up())
        schooling.save()
        return stored, skipped, watch.progress
    except Unwritable as error:
        raise InputError(f"{error}; make room, and import again") from error
    finally:
        store.close()
