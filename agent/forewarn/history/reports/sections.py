"""The figures in words and tables, which the terminal and the page both show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from forewarn.core.payloads import Payload
from forewarn.formats import columns, duration, iso, quantity
from forewarn.history.tally import Episode, Tally


@dataclass(frozen=True)
class Section:
    title: str
    sentences: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    """Its first row is the header."""
    pictures: list[bytes] = field(default_factory=list)

    def text(self) -> str:
        table = columns(self.table) if len(self.table) > 1 else []
        return "\n".join([self.title, *(f"  {line}" for line in [*self.sentences, *table])])


def overview(tally: Tally, figures: Payload) -> Section:
    step, raised = tally.machine.step, figures["raised"]
    sentences = [
        f"{tally.frames:,} frames of {duration(step)}, {figures['first']} to {figures['last']}."
    ]
    if tally.judged:
        sentences.append(
            f"{_count(raised.get('anomaly', 0), 'anomaly episode')} in the "
            f"{duration(tally.judged * step)} after learning: "
            f"{figures['anomalies_per_day']:.2f} a day."
        )
    elif tally.machine.anomaly.enabled:
        sentences.append(
            f"Nothing was judged for anomalies: learning takes {tally.machine.learn_frames:,} "
            "frames. Give a longer history, or a smaller --learn."
        )
    if culprits := list(figures["anomaly_sensors"].items())[:5]:
        sentences.append(f"Led by {', '.join(f'{name} ({n})' for name, n in culprits)}.")
    if set(raised) - {"anomaly"}:
        kinds = ", ".join(f"{count} {kind}" for kind, count in raised.items())
        sentences.append(f"All alarms: {kinds}; {figures['alarms_per_day']:.2f} a day.")
    return Section("Summary", sentences)


def episodes(tally: Tally, most: int) -> Section:
    def row(episode: Episode) -> list[str]:
        length = "to the end" if episode.end is None else duration(abs(episode.end - episode.start))
        return [iso(episode.start), length, episode.finding.key.kind, episode.finding.message]

    # Where not all can be shown, anomalies are the ones that the user does not know of yet.
    chosen = sorted(tally.episodes, key=lambda each: each.finding.key.kind != "anomaly")[:most]
    rows = [row(episode) for episode in sorted(chosen, key=lambda each: each.start)]
    total = tally.raised.total()
    note = [f"{len(rows)} of {total}; --json prints them all."] if total > len(rows) else []
    return Section(
        "Episodes", note if rows else ["None."], [["start", "lasted", "kind", "what"], *rows]
    )


def events(figures: Sequence[Payload]) -> Section:
    return Section("Alarms and events", [" ".join(_verdict(each)) for each in figures])


def _verdict(event: Payload) -> Iterator[str]:
    yield f"{event['event']}: {_count(event['onsets'], 'onset')}."
    if (lead := event["anomaly_lead_s"]) is not None:
        when = f"{duration(abs(lead))} {'before' if lead > 0 else 'after'} the onset"
        yield f"{event['noticed_as_anomaly']} showed as an anomaly, typically {when}."
    elif event["onsets"]:
        yield "None showed as an anomaly."
    if not event["predictable"]:
        yield "Nothing predicted it."
        return
    lead = f", typically {duration(event['median_lead_s'])} ahead" if event["warned"] else ""
    yield f"{event['warned']} warned of{lead}."
    yield f"{event['true_warnings']} of {_count(event['warnings'], 'warning')} came true;"
    yield f"{event['false_warnings_per_day']:.2f} false a day."
    if event["auc"] is not None:
        yield f"AUC {event['auc']:.3f}, F1 {event['f1']:.2f}."
    if "saved" in event:
        yield f"Money saved: {event['saved']:,.0f}."


def forecasts(records: Sequence[Payload], sensor_by_sensor: bool) -> Section:
    def row(record: Payload) -> list[str]:
        pairs = [
            f"{_shown(record[key])} / {_shown(record[f'persistence_{key}'])}"
            for key in ("rmse", "mae", "mape")
        ]
        coverage = "-" if record["coverage"] is None else f"{record['coverage']:.0%}"
        name = record["sensor"] or "mean"
        return [name, f"+{record['horizon']}", *pairs, _shown(record["ratio"]), coverage]

    chosen = [record for record in records if bool(record["sensor"]) == sensor_by_sensor]
    header = ["sensor", "frames", "RMSE", "MAE", "MAPE %", "RMSE ratio", "in interval"]
    if sensor_by_sensor:
        order = list(dict.fromkeys(record["sensor"] for record in chosen))
        chosen.sort(key=lambda record: order.index(record["sensor"]))
        return Section("Forecasts by sensor", (), [header, *map(row, chosen)])
    sentences = [
        "Each error is the forecast's / that of repeating the last value (persistence).",
        "A ratio under 1 beats persistence. About 90% of values should lie in their interval.",
    ]
    return Section("Forecasts", sentences, [header, *map(row, chosen)])


def quantisation(record: Payload) -> Section:
    if not record["networks"]:
        return Section(
            "Float against quantised", ["The bundle has no network, so nothing is quantised."]
        )
    rows = [["RMSE ratio at +15", _shown(record["float_ratio"]), _shown(record["quantised_ratio"])]]
    rows += [[f"AUC of {name}", *map(_shown, pair)] for name, pair in record["auc"].items()]
    return Section("Float against quantised", (), [["", "float", "int8"], *rows])


def _shown(value: float | None) -> str:
    return "-" if value is None else quantity(value)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
