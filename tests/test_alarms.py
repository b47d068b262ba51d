"""The life cycle of alarms, operators' commands and floods, without any I/O."""

from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forewarn.config.schema import AlarmPolicy
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.alarms.commands import Command
from forewarn.core.alarms.lifecycle import ACTIVE_STATES, AlarmState
from forewarn.core.conditions.outputs import OutputAlarm, OutputProblem, OutputStatus
from forewarn.core.payloads import alarm_from_payload, alarm_payload, event_payload
from forewarn.core.records import AlarmKey, CommandSender, Event, Finding, SensorEvidence
from forewarn.errors import InputError
from rig.pipelines import changes, machine, run

HOT = AlarmKey("m", "hot", "limit")
STEPS = ["on", "off", "suppress", "acknowledge", "shelve", "unshelve", "wait"]


def play(steps, board=None, stored=None):
    """One step a minute. Shelving is for ten, and `wait` takes an hour."""
    board, now, events = board or AlarmBoard(AlarmPolicy(flood_count=999)), 0, []
    stored = [] if stored is None else stored
    stored += board.declare(0, [Finding(HOT, False, "")])
    for step in steps:
        now += 3600 if step == "wait" else 60
        news = board.tick(now)
        if step in ("on", "off", "suppress"):
            news += board.report(now, Finding(HOT, step == "on", "", suppressed=step == "suppress"))
        elif step != "wait":
            command = Command(command=step, alarm="hot", by="x", duration="10m")
            news += board.apply_command(now, command, CommandSender("x", "cli"))
        events += [item for item in news if isinstance(item, Event)]
        stored += [getattr(item, "alarm", item) for item in news]
    return board, events


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (
            "on on acknowledge off",
            "raised unacknowledged, acknowledged acknowledged, cleared normal",
        ),
        ("on off acknowledge", "raised unacknowledged, cleared returned, acknowledged normal"),
        ("shelve on off wait", "shelved shelved, unshelved normal"),
        ("shelve on wait", "shelved shelved, unshelved normal, raised unacknowledged"),
        ("on suppress on", "raised unacknowledged, cleared suppressed, raised unacknowledged"),
        ("acknowledge unshelve suppress off", ""),
    ],
)
def test_paths_through_the_life_cycle(steps, expected):
    _, events = play(steps.split())
    assert ", ".join(f"{event.change} {event.alarm.state}" for event in events) == expected


@given(st.lists(st.sampled_from(STEPS), max_size=40))
def test_no_sequence_hides_a_condition_and_events_tell_the_state(steps):
    board, events = play([*steps, "wait"])
    holds = [step for step in ["off", *steps] if step in STEPS[:3]][-1] == "on"
    assert (board.state(HOT) in ACTIVE_STATES) == holds
    assert bool(events and events[-1].alarm.state in ACTIVE_STATES) == holds
    assert board.alarms[HOT].count == sum(event.change == "raised" for event in events)


def test_raised_at_stays_while_time_follows_the_state():
    _, events = play(["on", "acknowledge", "shelve", "unshelve"])
    times = [(each["time"][14:16], each["raised_at"][14:16]) for each in map(event_payload, events)]
    assert times == [("01", "01"), ("02", "01"), ("03", "01"), ("04", "01"), ("04", "04")]


@given(st.lists(st.sampled_from(STEPS), max_size=20))
def test_what_is_stored_is_what_the_board_knows(steps):
    stored = []
    board, _ = play(steps, stored=stored)
    assert stored[-1] == board.alarms[HOT]
    assert alarm_from_payload(alarm_payload(stored[-1])).state == stored[-1].state
    assert alarm_from_payload(alarm_payload(stored[-1])).finding.holds == board.holds(HOT)


def test_a_cleared_alarm_keeps_the_sensors_that_caused_it():
    board, key = AlarmBoard(AlarmPolicy()), AlarmKey("m", "anomaly", "anomaly")
    sensors = (SensorEvidence("a", 9, 1, 1),)
    board.report(0, Finding(key, True, "a is unusually high", sensors=sensors))
    (cleared,) = board.report(60, Finding(key, False, "Nothing unusual any more"))
    assert cleared.change == "cleared" and cleared.alarm.finding.sensors == sensors


def test_an_output_s_alarm_waits_out_an_outage_but_not_a_refusal():
    def holds(*problems):
        health = OutputAlarm("broker", "The link")
        findings = [health.check(now, OutputStatus("b:1", False, problems)) for now in (0, 9, 10)]
        return [finding and finding.holds for finding in findings]

    assert holds(OutputProblem("no route", transient=True)) == [None, None, True]
    assert holds(OutputProblem("refused")) == [True, True, True]
    assert holds() == [None, False, False]


@pytest.mark.parametrize("leap", [-1e9, 1e9])
def test_shelving_lasts_as_long_across_a_clock_leap(leap):
    board, _ = play(["shelve"])
    board.shift_clock(leap)
    assert not board.tick(leap + 600) and board.tick(leap + 661)[0].change == "unshelved"


def test_shelving_ends_even_if_the_clock_restarts_in_the_past():
    board = AlarmBoard(AlarmPolicy(), play(["shelve"])[0].alarms.values())
    assert not board.tick(-1e9) and board.tick(-1e9 + 601)
    assert board.state(HOT) == AlarmState.NORMAL


@pytest.mark.parametrize(
    ("settings", "rows", "expected"),
    [
        ({"deadband": 2}, [11, 9, 11, 8.1, 8, 9], [(0, "raised"), (4, "cleared")]),
        ({"on_delay": "2s"}, [11, 11, 5, 11, nan, 11, 5], [(5, "raised"), (6, "cleared")]),
        ({"off_delay": "2s"}, [11, 5, 5, 11, 5, nan, 5, 5, 5], [(0, "raised"), (8, "cleared")]),
    ],
)
def test_cures_for_chatter(settings, rows, expected):
    _, events = run(machine(alarms={"x": {"sensor": "a", "above": 10, **settings}}), rows)
    assert changes(events) == expected


def test_suppression_by_design_ends_with_its_cause_or_its_sensor():
    alarm = {"sensor": "a", "below": 1, "suppress_when": {"sensor": "pump", "below": 0.5}}
    rows = [[0, 0], [0, 0], [0, 1], [0, 0], [0, nan]]
    _, events = run(machine("a pump", alarms={"dry": alarm}), rows)
    assert changes(events) == [(2, "raised"), (3, "cleared"), (4, "raised")]


@pytest.mark.parametrize("mode", ["flag", "withhold"])
def test_a_flood_is_summarised_and_still_recorded(mode):
    _, events = play(
        ["on", "off"] * 8 + ["wait"], AlarmBoard(AlarmPolicy(flood_count=4, flood=mode))
    )
    own = [event for event in events if event.key == HOT]
    start, end = (event.alarm.finding for event in events if event.key != HOT)
    assert len(own) == 16 and start.holds and "3 more alarms: m/hot 3" in end.message
    assert [e.summarised for e in own if e.change == "raised"] == [False] * 5 + [True] * 3
    assert sum(event.withheld for event in own) == (6 if mode == "withhold" else 0)


def test_a_withheld_alarm_that_was_shelved_does_not_mark_its_next_occurrence():
    flood = ["on", "off"] * 5 + ["on", "shelve", "off", "wait"]
    board = AlarmBoard(AlarmPolicy(flood_count=4, flood="withhold"))
    _, events = play([*flood, "on", "off"], board)
    assert any(event.withheld for event in events)
    raised, cleared = events[-2:]
    assert (raised.change, cleared.change) == ("raised", "cleared")
    assert not raised.summarised and not cleared.summarised


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"\xff", "not a command"),
        (b"[" * 4000, "not a command"),
        (b" " * 20_000, "at most"),
        (b'{"command": "delete", "by": "x"}', "not a command"),
        (b'{"command": "shelve", "alarm": "hot"}', "by"),
        (b'{"command": "shelve", "alarm": "hot", "by": "a\\nb"}', "by"),
        (b'{"command": "shelve", "alarm": "hto", "by": "x"}', "did you mean 'hot'"),
        (b'{"command": "shelve", "alarm": "*", "by": "x"}', "no alarm"),
        (b'{"command": "shelve", "alarm": "hot", "by": "x", "duration": "30d"}', "longest_shelf"),
    ],
)
def test_a_bad_command_changes_nothing(payload, words):
    board, _ = play(["on"])
    with pytest.raises(InputError, match=words):
        board.apply_command(0, Command.parse(payload), CommandSender("x", "mqtt"))
    assert board.state(HOT) == AlarmState.UNACKNOWLEDGED


def test_a_command_before_any_alarm_does_not_blame_the_machines_name():
    command = Command(command="acknowledge", machine="m", alarm="hot", by="x")
    with pytest.raises(InputError, match="there are no alarms yet"):
        AlarmBoard(AlarmPolicy()).apply_command(0, command, CommandSender("x", "cli"))
