"""The fault campaign, in short."""

from benchmarks.campaign import campaign


def test_nothing_is_lost_amid_kills_outages_a_full_disk_and_clock_leaps():
    verdict = campaign(kills=15, seed=1)
    assert verdict.provoked >= 30 and verdict.faults["outages"] == 5
    assert (verdict.lost, verdict.reordered, verdict.doubled) == (0, 0, 0)
