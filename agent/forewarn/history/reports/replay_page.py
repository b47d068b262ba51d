"""The page of `replay --report`: the verdict, the timeline, the episodes, and the data's problems.

Its words are plain HTML, so they can be read where scripts do not run, as in a mail preview.
"""

from collections.abc import Sequence

from forewarn.core.payloads import Payload
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.episodes import Episode, most_serious
from forewarn.history.recording import Recording
from forewarn.history.reports import sections
from forewarn.history.reports.data_panel import data_panel
from forewarn.history.reports.episode_plots import episode_plot
from forewarn.history.reports.frame_store import FrameStore
from forewarn.history.reports.html_page import render_page
from forewarn.history.reports.markup import Content, Html, folded, panel, section_panel, table, tag
from forewarn.history.reports.timeline_plot import timeline_plot
from forewarn.history.reports.verdict.records import Statement, Verdict
from forewarn.history.reports.wording import format_count, format_lasted, format_minute

MAX_PLOTTED_EPISODES = 100
"""Each takes from 5 to 200 kB of the page."""
MAX_TABLE_EPISODES = 500
LISTED_EPISODES, OPEN_EPISODES = 8, 2
"""So that the page is short, only these are listed, and have their plots open, at first."""


def render_replay_page(
    title: str,
    verdict: Verdict,
    recording: Recording,
    result: BacktestResult,
    store: FrameStore,
    events: Sequence[Payload],
) -> str:
    """`events` are the records of `event_metrics`."""
    plotted = most_serious(result.log.episodes, MAX_PLOTTED_EPISODES) if len(store) else []
    links = {episode: f"episode-{number}" for number, episode in enumerate(plotted, 1)}
    data = {
        "timeline": timeline_plot(result, store, links) if len(store) else None,
        "plots": {link: episode_plot(episode, result, store) for episode, link in links.items()},
    }
    no_script = tag("noscript", "The plots need JavaScript.")
    body = [
        _verdict(verdict, links),
        panel("Timeline", no_script, id="timeline") if len(store) else None,
        _episodes_panel(result, links) if links else None,
        section_panel(sections.events_section(events)) if events else None,
        data_panel(recording, result),
    ]
    return render_page(title, body, data)


def _verdict(verdict: Verdict, links: dict[Episode, str]) -> Html:
    def item(statement: Statement) -> Html:
        link = links.get(statement.episode) if statement.episode else None
        return tag("li", statement.text, [" ", tag("a", "Plot", href=f"#{link}")] if link else None)

    answers = (
        tag(
            "article",
            tag("h2", each.question),
            tag("p", each.answer, class_="answer"),
            tag("ul", map(item, each.statements)),
            class_=each.tone,
        )
        for each in verdict.answers
    )
    header = tag(
        "header", tag("h1", verdict.headline), tag("p", verdict.period), class_=verdict.tone
    )
    return tag("section", header, answers, id="verdict")


def _episodes_panel(result: BacktestResult, links: dict[Episode, str]) -> Html:
    total = result.log.raised_counts.total()
    rows = [_episode(each, link, n < OPEN_EPISODES) for n, (each, link) in enumerate(links.items())]
    listed, others = rows[:LISTED_EPISODES], rows[LISTED_EPISODES:]
    note = f"{format_count(total, 'episode')}, the most serious first. Durations leave out gaps."
    if total > len(rows):
        note += f" The {len(rows)} most serious have a plot."
    by_time = sections.episodes_section(result, MAX_TABLE_EPISODES)
    in_order: Content = [(tag("p", each) for each in by_time.sentences), table(by_time.table)]
    return panel(
        "Episodes",
        tag("p", note, class_="faint"),
        listed,
        folded(f"{len(others)} more with plots", others) if others else None,
        folded("As a table, in order of time", in_order) if total > 1 else None,
        id="episodes",
    )


def _episode(episode: Episode, link: str, is_open: bool) -> Html:
    category, message = episode.category, episode.finding.message
    summary = tag(
        "summary",
        tag("span", category.capitalize(), class_=f"kind {category.replace(' ', '-')}"),
        tag("b", format_minute(episode.start)),
        tag("span", format_lasted(episode), class_="lasted"),
        tag("span", message, class_="message"),
    )
    latest = episode.latest.message
    notes = [f"Last figures: {latest}."] if latest != message else []
    notes += [f"Cleared: {episode.ending}."] if episode.ending else []
    return tag(
        "details",
        summary,
        tag("p", " ".join(notes), class_="faint") if notes else None,
        tag("div", data_plot=link),
        class_="episode",
        id=link,
        **({"open": ""} if is_open else {}),
    )
