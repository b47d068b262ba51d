"""The words of the wear alarm, and of the dates on which limits are due."""

from forewarn.config.schema import Machine
from forewarn.core.records import MAX_SENSORS_IN_MESSAGE, Due
from forewarn.formatting import SECONDS_PER_UNIT, format_quantity, format_time

UNITS = (("days", "d"), ("hours", "h"), ("minutes", "min"))


def describe_wear(
    machine: Machine, offsets: dict[str, float], began: float, growth_per_day: float
) -> str:
    """Returns how far each sensor has drifted, since when, and how fast the first one does."""

    def quantity(value: float, sensor: str) -> str:
        return format_quantity(float(f"{value:.3g}"), machine.unit_of(sensor))

    def drift(sensor: str) -> str:
        side = "above" if offsets[sensor] > 0 else "below"
        return f"{sensor} is {quantity(abs(offsets[sensor]), sensor)} {side} its healthy reference"

    first, *others = list(offsets)[:MAX_SENSORS_IN_MESSAGE]
    direction = "rising" if growth_per_day > 0 else "falling"
    rate = f"{direction} by {quantity(abs(growth_per_day), first)} a day"
    main = f"{drift(first)}, since {format_time(began)[:10]}, and is "
    return "; ".join([main + (rate if growth_per_day else "steady"), *map(drift, others)])


def describe_due(machine: Machine, due: Due) -> str:
    """Returns a sentence such as "filter_dp will reach 600 Pa in about 9 days (6 to 15)"."""
    unit = machine.unit_of(due.sensor)
    limit = format_quantity(due.limit, unit)
    if isinstance(setpoint := machine.alarms[due.alarm].setpoint, str):
        side = "above" if due.limit > 0 else "below"
        limit = f"{format_quantity(abs(due.limit), unit)} {side} {setpoint}"
    for name, symbol in UNITS:
        seconds = SECONDS_PER_UNIT[symbol]
        if due.due_s >= 2 * seconds:
            likely, low, high = (
                round(s / seconds) for s in (due.due_s, due.due_low_s, due.due_high_s)
            )
            return f"{due.sensor} will reach {limit} in about {likely} {name} ({low} to {high})"
    return f"The trend of {due.sensor} has reached {limit}"
