"""The sections of a report: metrics as sentences and tables, for the terminal and for HTML."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from forewarn.core.payloads import Payload
from forewarn.formatting import format_duration, format_quantity, format_table, format_time
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.episodes import most_serious
from forewarn.history.evaluation import Evaluation
from forewarn.history.reports.wording import format_count, format_lasted


@dataclass(frozen=True)
class Section:
    """A titled part of a report, with sentences and a table."""

    title: str
    sentences: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    """The rows, starting with the header. A table with no other row is not shown."""

    def as_text(self) -> str:
        table = format_table(self.table) if len(self.table) > 1 else []
        return "\n".join([self.title, *(f"  {line}" for line in [*self.sentences, *table])])


def wear_sentences(health: float | None, dates: Payload) -> list[str]:
    """Returns the health figure and the dates of the limits, as of the end of a history."""
    sentences = [] if health is None else [f"Health at the end is {health:.0f} of 100."]
    return sentences + [f"{due['message']}." for due in dates.values()]


def episodes_section(result: BacktestResult, max_rows: int) -> Section:
    """Returns a table of the alarms that were raised, in order of time."""
    chosen = set(most_serious(result.log.episodes, max_rows))
    rows = [
        [format_time(each.start), format_lasted(each), each.category, each.finding.message]
        for each in result.log.episodes
        if each in chosen
    ]
    total = result.log.raised_counts.total()
    note = f"The {len(rows)} most serious of {total:,}; --json prints them all."
    sentences = ["None."] if not rows else [note] if total > len(rows) else []
    return Section("Episodes", sentences, [["start", "lasted", "kind", "what"], *rows])


def events_section(records: Sequence[Payload]) -> Section:
    """Returns a paragraph for each record of `event_metrics`."""
    return Section("Alarms and events", [" ".join(_event_sentences(each)) for each in records])


def _event_sentences(event: Payload) -> Iterator[str]:
    yield f"{event['event']}: {format_count(event['onsets'], 'onset')}."
    if (lead := event["anomaly_lead_s"]) is not None:
        when = f"{format_duration(abs(lead))} {'before' if lead > 0 else 'after'} the onset"
        yield f"{event['noticed_as_anomaly']} showed as an anomaly, typically {when}."
    elif event["onsets"]:
        yield "None showed as an anomaly."
    if not event["predictable"]:
        yield "Nothing predicted it."
        return
    lead = f", typically {format_duration(event['median_lead_s'])} ahead" if event["warned"] else ""
    yield f"{event['warned']} warned of{lead}."
    yield f"{event['true_warnings']} of {format_count(event['warnings'], 'warning')} came true;"
    yield f"{event['false_warnings_per_day']:.2f} false a day."
    if event["auc"] is not None:
        yield f"AUC {event['auc']:.3f}, F1 {event['f1']:.2f}."
    if "saved" in event:
        yield f"Money saved: {event['saved']:,.0f}."


def evaluation_sections(result: Evaluation) -> dict[str, Section]:
    """Returns the sections of `evaluate` in order, each under a name."""
    return {
        "bundle": Section("Bundle", result.remarks),
        "forecasts": _forecasts_section(result.forecasts, by_sensor=False),
        **({"events": events_section(result.events)} if result.events else {}),
        "quantisation": _quantisation_section(result.quantisation),
        "by_sensor": _forecasts_section(result.forecasts, by_sensor=True),
    }


def _forecasts_section(records: Sequence[Payload], *, by_sensor: bool) -> Section:
    """Returns a table of forecast errors: for each sensor, or else their mean."""

    def table_row(record: Payload) -> list[str]:
        pairs = [
            f"{_format_value(record[key])} / {_format_value(record[f'persistence_{key}'])}"
            for key in ("rmse", "mae", "mape")
        ]
        coverage = "-" if record["coverage"] is None else f"{record['coverage']:.0%}"
        name = record["sensor"] or "mean"
        return [name, f"+{record['horizon']}", *pairs, _format_value(record["ratio"]), coverage]

    chosen = [record for record in records if bool(record["sensor"]) == by_sensor]
    header = ["sensor", "frames", "RMSE", "MAE", "MAPE %", "RMSE ratio", "in interval"]
    if by_sensor:
        order = list(dict.fromkeys(record["sensor"] for record in chosen))
        chosen.sort(key=lambda record: order.index(record["sensor"]))
        return Section("Forecasts by sensor", (), [header, *map(table_row, chosen)])
    sentences = [
        "Each error is the forecast's / that of repeating the last value (persistence).",
        "A ratio under 1 beats persistence. About 90% of values should lie in their interval.",
    ]
    return Section("Forecasts", sentences, [header, *map(table_row, chosen)])


def _quantisation_section(record: Payload) -> Section:
    """Returns a table that compares the scores of the float and the quantised networks."""
    title = "Float against quantised"
    if not record["networks"]:
        return Section(title, ["The bundle has no network, so nothing is quantised."])
    ratios = record["float_ratio"], record["quantised_ratio"]
    rows = [["RMSE ratio at +15", *map(_format_value, ratios)]]
    rows += [[f"AUC of {name}", *map(_format_value, pair)] for name, pair in record["auc"].items()]
    return Section(title, (), [["", "float", "int8"], *rows])


def _format_value(value: float | None) -> str:
    return "-" if value is None else format_quantity(value)
