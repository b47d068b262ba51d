"""A short run of the fault campaign, and proof that its checks can fail."""

import pytest

from benchmarks.campaign.parts import BrokenPromiseError
from benchmarks.campaign.rounds import Campaign
from benchmarks.plant import open_site


@pytest.fixture(scope="module")
def campaign():
    with open_site() as site:
        campaign = Campaign(site, seed=1)
        campaign.run_rounds(4)
        yield campaign


def test_nothing_is_lost_while_every_input_and_output_fails(campaign):
    failed = {each.title for each in campaign.inputs} | {"Broker", "Link to the broker"}
    failed |= {"Mail", "Webhook", "Modbus server", "Page", "Reload", "Clock", "Database page"}
    assert failed < campaign.faults.keys() and campaign.faults["Agent"]["killed"] == 4
    assert all(len(each.raisings) >= 3 for each in campaign.inputs)
    assert campaign.topics.problems() == campaign.mail.problems() == []


def test_the_checks_notice_a_lost_raising_and_an_old_state(campaign, monkeypatch):
    tcp = campaign.inputs[0]
    monkeypatch.setattr(tcp, "provoked", [*tcp.provoked, 900, 900, -tcp.value])
    assert {
        "JSON over MQTT: tcp",
        "JSON over MQTT: state of tcp",
        "Sparkplug B: count of tcp",
        "Sparkplug B: state of tcp",
        "Mail: tcp",
        "Webhook: tcp",
        "Modbus server: raised",
        "Page: raised",
    } <= {problem.rpartition(": ")[0] for problem in campaign.output_problems()}


def test_the_checks_notice_a_wrong_order(campaign, monkeypatch):
    scada, webhook = campaign.topics.scada, campaign.webhook.server
    too_early = {"message": "tcp is 3, above its limit of 0\nRaised today"}
    monkeypatch.setattr(scada, "messages", scada.messages[::-1])
    monkeypatch.setattr(webhook, "messages", [too_early, *webhook.messages])
    monkeypatch.setitem(campaign.sparkplug.counts, "tcp", [2, *campaign.sparkplug.counts["tcp"]])
    problems = "\n".join(campaign.output_problems())
    for subject in ("JSON over MQTT: seq", "JSON over MQTT: tcp", "Webhook: tcp"):
        assert f"{subject}: repeated or out of order" in problems
    assert "the count of tcp fell" in problems and "Page: journal" in problems


def test_a_traceback_in_the_log_is_noticed(campaign, monkeypatch):
    monkeypatch.setattr(type(campaign.agent.daemon), "log", "Traceback (most recent call last):")
    with pytest.raises(BrokenPromiseError, match="traceback"):
        campaign.agent.check_health()
