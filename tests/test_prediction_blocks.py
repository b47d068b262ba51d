"""A machine's predictions do not depend on how its frames are cut into blocks."""

import threading
from pathlib import Path

import numpy as np
import pytest

from forewarn_models.background import MIN_PIECES, map_in_background
from forewarn_models.bundle import Bundle
from forewarn_models.prediction_engine import PredictionEngine
from forewarn_models.settings import Limit

RELEASED = Path(__file__).with_name("released")
BOILER = ["heat", "flow", "speed"]


def recording(rng, frames, sensors, plan_frames):
    """Times, values, healthy flags, plans and alarm states, with every kind of interruption."""
    times = 60.0 * rng.choice([1] * 150 + [2, 6, 7, 90], frames).cumsum()
    values = 50 + 0.3 * rng.normal(size=(frames, sensors)).cumsum(axis=0)
    values[rng.random(values.shape) < 0.01] = np.nan
    values[rng.random(values.shape) < 0.002] = 65535
    values[150:170], values[200:240, -1] = np.nan, np.nan
    plan = rng.choice([np.nan, 49, 52], (frames, plan_frames, sensors))
    return times, values, rng.random(frames) < 0.9, plan, rng.choice([0, 0, 0, 1, np.nan], frames)


def results(engine, columns, cuts):
    """Everything that the engine returns or keeps, by name."""
    found, first = {}, 0
    for times, values, healthy, plan, on in zip(*(np.split(c, cuts) for c in columns), strict=True):
        engine.start(times, values)
        made = engine.finish(healthy, plan, dict.fromkeys(engine.horizons, on))
        window = made.window
        block = {"forecast": window.forecast, "margin": window.margin, "ready": window.ready}
        block["drift"] = [(first + frame, report) for frame, report in made.drift.items()]
        for name, risk in made.risks.items():
            explained = [n for n in range(len(times)) if (first + n) % 100 == 99]
            block |= {
                f"{name} risk": risk.probability,
                f"{name} due": risk.frames_until_alarm,
                f"{name} warned": made.warned[name],
                f"{name} causes": [risk.contributions(n) for n in explained],
            }
        for name, rows in block.items():
            found.setdefault(name, []).extend(rows)
        first += len(times)
    return {name: np.array(rows) for name, rows in found.items()} | engine.state()


@pytest.mark.parametrize(
    ("sensors", "horizon", "bundle", "frames"),
    [
        (["heat"], None, None, 300),
        ([*BOILER, "target"], 40, None, 800),
        (["heat", "target", *map(str, range(33))], 5, None, 260),
        ([*BOILER, "target"], None, "1.0/bundle", 300),
        (BOILER, None, "1.1/bundle", 300),
    ],
    ids=["one sensor", "long horizon", "large", "every method", "alarm states"],
)
def test_results_and_learned_state_are_the_same_to_the_last_bit(sensors, horizon, bundle, frames):
    bundle = bundle and Bundle.read(RELEASED / bundle)
    limits = {"high": Limit(("heat",), high=52), "off": Limit(("heat",), -3, 3, "target")}
    engines = [PredictionEngine(sensors, ["target"], 60, horizon, limits, bundle) for _ in range(2)]
    rng = np.random.default_rng(frames)
    columns = recording(rng, frames, len(engines[0].sensors), engines[0].plan_frames)
    cuts = rng.choice([1, 1, 1, 1, 2, 3, 17], frames).cumsum()
    whole, cut_up = (
        results(engines[0], columns, []),
        results(engines[1], columns, cuts[cuts < frames]),
    )
    assert whole.keys() == cut_up.keys() and np.isfinite(whole["high risk"]).mean() > 0.5
    for name, array in whole.items():
        np.testing.assert_array_equal(array, cut_up[name], name)


def test_a_few_pieces_of_work_start_no_thread():
    threads = map_in_background(lambda _: threading.get_ident(), range(MIN_PIECES - 1))
    assert set(threads) == {threading.get_ident()}


def test_the_caller_works_on_later_pieces_while_it_waits_and_gets_all_results_in_order():
    first_begun, last_done = threading.Event(), threading.Event()

    def work(piece):
        (first_begun if piece < 9 else last_done).set()
        assert piece or last_done.wait(60)
        return piece

    in_order = map_in_background(work, range(10))
    assert first_begun.wait(60) and list(in_order) == list(range(10))


def test_an_error_in_the_background_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(map_in_background(lambda piece: 1 / piece, range(10)))
