"""The fault campaign, in short."""

from benchmarks.campaign import campaign


def test_nothing_is_lost_amid_faults_of_the_agent_its_disk_and_its_broker():
    verdict = campaign(kills=15, seed=1)
    assert verdict.provoked >= 30 and verdict.faults["outages"] == 5
    assert len(verdict.damaged) >= 5 and verdict.faults["changes of broker"] == 8
    assert (verdict.lost, verdict.reordered, verdict.doubled) == (0, 0, 0)
