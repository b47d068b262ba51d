"""Tests of the native random cut forest, including against the `rrcf` package."""

import subprocess

import numpy as np
import pytest

from forewarn_models.forest import create_forest
from rig.agents import ROOT


def insert_and_score(forest, points, slots):
    scores = []
    for count, point in enumerate(points):
        forest.insert(count % slots, point)
        scores.append(forest.displacement(count % slots))
    return np.array(scores)


def probe(forest, points):
    scores = np.empty(len(points))
    forest.probe_many(np.array(points, float), scores)
    return scores


def run_check(folder, flags):
    """Builds and runs `forest_check.c`, and returns its count of refusals and its hash."""
    source, program = ROOT / "models" / "forewarn_models" / "forest", folder / "check"
    files = [ROOT / "tests" / "c" / "forest_check.c", *source.glob("*.c")]
    files.remove(source / "binding.c")
    flags = f"-std=c11 -O1 -ffp-contract=off -Wall -Wextra -Werror {flags}".split()
    subprocess.run(["gcc", *flags, f"-I{source}", *files, "-lm", "-o", program], check=True)
    result = subprocess.run([program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    refused, scores_hash = result.stdout.split()
    return int(refused), scores_hash


def test_invariants_hold_under_sanitizers_and_with_any_vector_instructions(tmp_path):
    sanitizers = "-g -fsanitize=address,undefined -fno-sanitize-recover=all"
    refused, scores_hash = run_check(tmp_path, sanitizers)
    assert refused > 1000
    for flags in ("-D__builtin_cpu_supports(feature)=0", "-DFOREST_PORTABLE"):
        assert run_check(tmp_path, flags) == (refused, scores_hash)


@pytest.mark.parametrize("kind", ["heavy tails", "duplicates", "lopsided"])
def test_scores_have_the_same_distribution_as_in_rrcf(kind):
    points = np.random.default_rng(1).standard_t(5, size=(400, 3))
    points = {
        "heavy tails": points,
        "duplicates": points.round(),
        "lopsided": points * [1, 1e6, 30],
    }
    native = insert_and_score(create_forest("native", 64, 3, trees=400), points[kind], 64)[64:]
    reference = insert_and_score(create_forest("rrcf", 64, 3, trees=40), points[kind], 64)[64:]
    shares = [0.1, 0.25, 0.5, 0.75, 0.9, 0.97]
    np.testing.assert_allclose(
        np.quantile(native, shares), np.quantile(reference, shares), rtol=0.15
    )
    # With 40 trees, the standard deviation of the reference's mean is 2.6%.
    assert native.mean() == pytest.approx(reference.mean(), rel=0.08)
    assert np.corrcoef(native, reference)[0, 1] > 0.96


@pytest.mark.parametrize("point", [[0.0, 0.0], [0.3, -0.2], [2.5, 0.0], [9.0, 9.0]])
def test_a_probe_gives_the_mean_of_real_insertions(point):
    forest, point = create_forest("native", 101, 2, trees=20), np.array(point)
    insert_and_score(forest, np.random.default_rng(2).normal(size=(100, 2)).round(1), 100)
    expected, scores = probe(forest, [point])[0], []
    for _ in range(2000):
        forest.insert(100, point)
        scores.append(forest.displacement(100))
    assert np.mean(scores) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("trees", [1, 40, 150])
def test_a_probe_does_not_depend_on_the_points_probed_with_it(trees):
    rng = np.random.default_rng(4)
    forest = create_forest("native", 256, 11, trees)
    insert_and_score(forest, rng.normal(size=(256, 11)), 256)
    points = rng.standard_t(3, size=(70, 11))
    assert probe(forest, points).tolist() == [probe(forest, [point])[0] for point in points]


def test_the_shortfall_of_a_probe_keeps_its_precision_far_from_the_forest():
    forest = create_forest("native", 256, 1)
    insert_and_score(forest, np.random.default_rng(5).normal(size=(256, 1)), 256)
    shortfalls = 256 - probe(forest, [[1e6], [1e9]])
    assert shortfalls[0] / shortfalls[1] == pytest.approx(1000, rel=1e-4)


def test_a_probe_sees_every_change_and_freezing_keeps_only_the_probe():
    forest = create_forest("native", 4, 1)
    empty = np.frombuffer(forest.save(), np.uint32)
    forest.insert(0, np.zeros(1))
    assert probe(forest, [[0], [1]]).tolist() == [0, 1]
    forest.load(empty)
    assert probe(forest, [[0], [1]]).tolist() == [0, 0]
    forest.insert(0, np.ones(1))
    forest.freeze()
    assert probe(forest, [[0], [1]]).tolist() == [1, 0]
    for call in (
        lambda: forest.insert(0, np.ones(1)),
        lambda: forest.displacement(0),
        lambda: forest.load(empty),
        forest.save,
    ):
        with pytest.raises(RuntimeError, match="frozen"):
            call()


def test_the_seed_and_the_saved_state_fix_the_scores():
    points = np.random.default_rng(3).normal(size=(300, 5)).round()
    first, second, other = (create_forest("native", 50, 5, seed=seed) for seed in (1, 1, 2))
    scores = insert_and_score(first, points, 50)
    assert (scores == insert_and_score(second, points, 50)).all()
    assert (scores != insert_and_score(other, points, 50)).any()
    other.load(np.frombuffer(first.save(), np.uint32))
    assert (
        insert_and_score(first, points + 1, 50) == insert_and_score(other, points + 1, 50)
    ).all()


def test_wrong_arguments_are_refused():
    forest = create_forest("native", 4, 2)
    for point in (np.zeros(3), np.zeros(2, np.float32), np.zeros(4)[::2]):
        with pytest.raises(ValueError):
            forest.insert(0, point)
    for scores in (np.zeros(2), np.frombuffer(bytes(24))):
        with pytest.raises(ValueError):
            forest.probe_many(np.zeros((3, 2)), scores)
    with pytest.raises(ValueError, match="at most 256 slots"):
        probe(create_forest("native", 257, 1), [[0]])
    with pytest.raises(IndexError):
        forest.insert(4, np.zeros(2))
    with pytest.raises(ValueError, match="damaged"):
        forest.load(np.full(len(forest.save()) // 4, 7, np.uint32))
    with pytest.raises(ValueError, match="no room"):
        create_forest("native", 0, 2)
