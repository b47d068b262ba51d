"""The `system` alarms about the agent itself."""

from forewarn.config.schema import Config
from forewarn.core.alarms.flood import FLOOD
from forewarn.core.conditions.outputs import output_key
from forewarn.core.records import SYSTEM, AlarmKey
from forewarn.daemon.outputs.registry import configured_outputs

CONFIG = AlarmKey(SYSTEM, "config", "system")
DISK = AlarmKey(SYSTEM, "disk", "system")
DATABASE = AlarmKey(SYSTEM, "database", "system")


def own_alarms(config: Config) -> list[AlarmKey]:
    """Returns them all, with one for each output that the config turns on."""
    return [CONFIG, DISK, DATABASE, FLOOD, *map(output_key, configured_outputs(config))]
