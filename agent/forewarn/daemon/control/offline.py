"""Carries out a command while no agent is running."""

import time
from functools import partial
from typing import TYPE_CHECKING

from forewarn.config.schema import Config
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.alarms.commands import Command
from forewarn.core.payloads import Payload, event_payload
from forewarn.core.records import CommandSender, Event
from forewarn.errors import InputError
from forewarn.store import schema
from forewarn.store.store import Store

if TYPE_CHECKING:  # it imports numpy, which most commands do not need
    from forewarn.store.catch_up import CatchUp


def apply_command_offline(config: Config, command: Command) -> list[Payload]:
    """Applies the command to the stored alarm states, and returns the events that it caused."""
    if not (config.agent.data_dir / schema.DATABASE_FILE).exists():
        raise InputError(f"there are no alarms in {config.agent.data_dir} yet; run the agent first")
    store = Store(config.agent.data_dir, publishing=config.mqtt is not None)
    try:
        board = AlarmBoard(config.alarms, store.alarms().values())
        now, sender = time.time(), CommandSender(command.by, "cli")
        if command.seq:
            from forewarn.daemon.control.remarks import Remarks

            remarks = Remarks(store, board, partial(_restore_machine, config, store))
            updates = remarks.apply_command(now, command, sender)
        else:
            updates = board.apply_command(now, command, sender)
        store.record(updates)
        if not store.flush():
            raise InputError(f"{store.database.last_error}; nothing was changed")
    finally:
        store.close()
    return [event_payload(item) for item in updates if isinstance(item, Event)]


def _restore_machine(config: Config, store: Store, name: str) -> "CatchUp | None":
    from forewarn.daemon.machine_monitors import build_monitor
    from forewarn.store.catch_up import CatchUp

    machine = config.machines.get(name)
    return CatchUp(store, build_monitor(name, machine)[0]) if machine else None
