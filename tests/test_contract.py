"""A script, a config and a subscriber that were written for release 1.0 go on working.

contract-1.0.txt has a line for each thing that release offers, as rig/contract.py saw it in that
release's own running code. Later releases may add to it. Never remove or change a line.
"""

from pathlib import Path

from rig import contract
from rig.in_process import forewarn


def test_nothing_that_release_1_0_offers_is_removed_or_renamed(tmp_path):
    promised = Path(__file__).with_name("contract-1.0.txt").read_text().splitlines()
    offered = contract.observe(tmp_path, forewarn)
    missing = [line for line in promised if line not in offered]
    assert promised and not missing, "\n".join(missing)
