"""The work of `import`: stores frames of history in the agent's database, and learns from them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from tqdm import tqdm

from forewarn.config.schema import Config
from forewarn.core.blocks import Frames, block_frames
from forewarn.core.conditions.wear import WearAlarm
from forewarn.core.monitor import MachineMonitor
from forewarn.core.records import Frame
from forewarn.core.signals.run_state import RunState
from forewarn.errors import InputError
from forewarn.store.catch_up import CatchUp
from forewarn.store.database import DatabaseWriteError
from forewarn.store.frame_format import FrameLayout
from forewarn.store.reader import DatabaseReader
from forewarn.store.store import Store
from forewarn_models.bundle import Bundle


@dataclass(frozen=True)
class ImportResult:
    """The counts of an import's frames, and the monitor that has learned from them."""

    stored: int
    skipped: int
    """The frames that were stored already."""
    monitor: MachineMonitor


def import_frames(config: Config, layout: FrameLayout, frames: Iterable[Frame]) -> ImportResult:
    """Stores one machine's frames, learns from them, and saves what was learned."""
    name, machine = layout.machine, config.machines[layout.machine]
    layout = layout._replace(counters=tuple(machine.counters), angles=tuple(machine.angles))
    store = Store(config.agent.data_dir, publishing=config.mqtt is not None)
    try:
        with DatabaseReader.open(config.agent.data_dir) as database:
            stored_times = {row.time for _, row in database.frames(name)}
        stored, skipped, first_time = 0, 0, math.inf
        for frame in frames:
            if frame.time in stored_times:
                skipped += 1
            else:
                store.import_frame(frame, layout)
                stored += 1
                first_time = min(first_time, frame.time)
        if not store.flush():
            raise DatabaseWriteError(store.database.last_error)

        monitor = MachineMonitor(
            name, machine, Bundle.read(machine.model) if machine.model else None
        )
        monitor.wear.skips_past = True
        catch_up = CatchUp(store, monitor)
        with tqdm(desc="learning", unit=" frames", delay=3, leave=False, disable=None) as progress:
            while monitor.catching_up:
                progress.update(catch_up.learn_next_batch())
        if stored_times and first_time < monitor.wear.first_time:
            _learn_wear_in_order_of_time(store, monitor)
        catch_up.save()
        return ImportResult(stored, skipped, monitor)
    except DatabaseWriteError as error:
        raise InputError(f"{error}; make room, and import again") from error
    finally:
        store.close()


def _learn_wear_in_order_of_time(store: Store, monitor: MachineMonitor) -> None:
    """Follows wear anew from the oldest stored frame, which then begins the healthy reference."""
    machine = monitor.machine
    with DatabaseReader.open(store.folder.path) as database:
        frames = database.frames(monitor.name)
        order = sorted((row.time, row.id) for layout, row in frames if layout.step == machine.step)
    wear = monitor.wear = WearAlarm(monitor.name, machine)
    run_state, wanted = RunState(machine), FrameLayout.of(monitor.name, machine)
    size = block_frames(len(machine.sensors))
    for first in range(0, len(order), size):
        ids = [frame_id for _, frame_id in order[first : first + size]]
        stored = [each for frame_id in ids for each in store.frames_after(frame_id - 1, 1)]
        if stored:  # the store returns nothing while its database cannot be read
            block = Frames.stack([row.to_frame_as(layout, wanted) for layout, row in stored])
            wear.learn_from(block, run_state.update(block), wear.learners)
