"""The choice of a predictor and a warning threshold for each event."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Flags
from forewarn_models.predictors.loading import LIMIT_METHODS, create_latch
from forewarn_models.predictors.tabular import METHODS as TABULAR_METHODS
from forewarn_models.scoring import WarningScore, find_onsets
from forewarn_models.settings import HORIZON_FRAMES
from forewarn_models.train import rule, tabular
from forewarn_models.train.context import Candidate, TrainingContext
from forewarn_models.train.dataset import Dataset, TooLittleDataError
from forewarn_models.train.options import TrainingOptions

MIN_ONSETS = 3
"""An event that starts fewer times than this cannot be learned."""


@dataclass(frozen=True)
class SelectionTuning:
    """The tuned numbers for choosing a threshold and a method."""

    min_f1_gain: float = 0.03
    """A method that is tried later, and so is heavier, must raise the F1 score by this much."""
    chance_onsets: float = 1.5
    """It must also gain this divided by the number of onsets, since a smaller gain may be luck."""
    tail_shares: tuple[float, float, int] = (0.3, 0.001, 25)
    """The arguments of `np.geomspace` for the shares of rows above the thresholds to try."""
    even_thresholds: tuple[float, float, int] = (0.05, 0.95, 19)
    """The arguments of `np.linspace` for further thresholds to try."""
    threshold_range: tuple[float, float] = (0.01, 0.99)
    fallback_threshold: float = 0.5
    """The threshold nearest to this is used if none gives a true warning."""
    smoothing_kernel: tuple[int, ...] = (1, 2, 3, 2, 1)
    """F1 scores are averaged over neighbouring thresholds, so that one lucky score does not win."""
    good_share: float = 0.95
    """A threshold is good if its smoothed score reaches this share of the best."""
    good_position_divisor: int = 3
    """The choice is a third of the way up the good thresholds, since a lower one warns earlier."""


TUNING = SelectionTuning()


@dataclass(frozen=True)
class ThresholdedCandidate:
    """A candidate with a warning threshold, and the rows in which it would then have warned."""

    candidate: Candidate
    threshold: float
    predicted: Flags

    def score(self, context: TrainingContext, event: str, first: int) -> WarningScore:
        on = context.data.events[event]
        return WarningScore.from_flags(self.predicted[first:], on[first:], context.options.horizon)


def select_predictors(
    context: TrainingContext, events: list[str]
) -> Iterator[tuple[str, ThresholdedCandidate, dict[str, WarningScore]]]:
    """Yields each event, its best predictor, and every method's held-out score."""
    options = context.options
    shared: dict[str, Candidate] = {}
    if events and "multilabel" in options.methods:
        from forewarn_models.train import multilabel

        shared = multilabel.train_candidates(context, events)
    for number, event in enumerate(events):
        best, scores = None, {}
        for candidate in train_candidates(context, event, f"event-{number}", shared.get(event)):
            entry = choose_threshold(context, event, candidate)
            scores[candidate.model.method] = entry.score(context, event, candidate.first_scored_row)
            if best is None or _is_clearly_better(context, event, entry, best):
                best = entry
        if best is None:
            raise TooLittleDataError(
                f"no method asked for fits '{event}': networks need two onsets in the first three "
                "quarters of the data and one in the last, and a rule needs it to follow a "
                "threshold"
            )
        yield event, best, scores


def learnable_events(data: Dataset, options: TrainingOptions) -> list[str]:
    """Returns the events that start often enough to be learned, and reports the others."""
    events, reasons = [], []
    for event, on in data.events.items():
        onsets = len(find_onsets(on, options.horizon))
        if onsets >= MIN_ONSETS:
            events.append(event)
        else:
            reasons.append(f"'{event}' starts {onsets} times, and {MIN_ONSETS} are needed")
    if reasons and not events and not data.optional_events:
        raise TooLittleDataError(f"{'; '.join(reasons)}; record more, or leave out --event")
    if options.horizon > HORIZON_FRAMES and data.limits.keys() & events:
        options.report(
            "Careful: beyond 15 frames, limits are not compared with the agent's own analyzer. "
            "Replay with the machine's `horizon` set, with and without this bundle."
        )
    for reason in reasons:
        options.report(f"Left out: {reason}.")
    return events


def train_candidates(
    context: TrainingContext, event: str, name: str, shared: Candidate | None
) -> Iterator[Candidate]:
    """Yields a candidate for each method that suits the event.

    `shared` is the event's multi-label candidate, which was trained with all the other events.
    """
    for method in context.options.methods:
        if method in LIMIT_METHODS:
            candidate = rule.create_candidate(context, event, name, method)
        elif method in TABULAR_METHODS:
            candidate = tabular.train_candidate(context, event, name, method)
        elif method == "resnet":
            from forewarn_models.train import resnet

            candidate = resnet.train_candidate(context, event, name)
        else:
            candidate = shared
        if candidate:
            yield candidate


def choose_threshold(
    context: TrainingContext, event: str, candidate: Candidate
) -> ThresholdedCandidate:
    """Chooses a threshold from within the range of good ones.

    Such a threshold holds up better on new data than the single best one.
    """
    known = candidate.probabilities[np.isfinite(candidate.probabilities)]
    tail = np.quantile(known, 1 - np.geomspace(*TUNING.tail_shares)) if len(known) else known
    evenly_spaced = np.linspace(*TUNING.even_thresholds)
    thresholds = np.unique(np.concatenate([tail, evenly_spaced]).clip(*TUNING.threshold_range))
    method, horizon = candidate.model.method, context.options.horizon
    latches = (create_latch(method, threshold, horizon) for threshold in thresholds)
    entries = [
        ThresholdedCandidate(candidate, float(threshold), latch.update(candidate.probabilities))
        for threshold, latch in zip(thresholds, latches, strict=True)
    ]
    f1_scores = np.array(
        [entry.score(context, event, candidate.first_scored_row).f1_score for entry in entries]
    )
    kernel = TUNING.smoothing_kernel
    smooth = np.convolve(np.pad(f1_scores, len(kernel) // 2, "edge"), kernel, "valid")
    if not smooth.any():
        return entries[int(abs(thresholds - TUNING.fallback_threshold).argmin())]
    good = np.flatnonzero(smooth >= TUNING.good_share * smooth.max())
    return entries[int(good[len(good) // TUNING.good_position_divisor])]


def _is_clearly_better(
    context: TrainingContext,
    event: str,
    challenger: ThresholdedCandidate,
    best: ThresholdedCandidate,
) -> bool:
    """Returns whether the challenger wins by a margin, on the rows that both can be scored on."""
    first = max(challenger.candidate.first_scored_row, best.candidate.first_scored_row)
    challenger_score, best_score = (
        entry.score(context, event, first) for entry in (challenger, best)
    )
    margin = max(TUNING.min_f1_gain, TUNING.chance_onsets / max(len(challenger_score.onsets), 1))
    return challenger_score.f1_score > best_score.f1_score + margin
