"""The options of `forewarn train`."""

from collections.abc import Callable
from dataclasses import dataclass

NETWORK_FORECASTERS = ("lstm", "cnn")
FORECASTERS = ("ridge", *NETWORK_FORECASTERS)
METHODS = ("analyzer", "rule", "jump", "trees", "cl-lnn", "rd-lnn", "resnet", "multilabel")


@dataclass(frozen=True)
class TrainingOptions:
    """The settings of one training run: which models to try, and their sizes."""

    horizon: int = 15
    """How many frames ahead alarms are predicted."""
    forecaster: str | None = None
    """One of `FORECASTERS`, or None to choose the one with the lowest held-out error."""
    methods: tuple[str, ...] = METHODS
    window: int = 48
    """The past frames that a network takes as input."""
    units: int = 48
    """The size of the hidden state of the forecasting and multi-label networks."""
    filters: int = 16
    """The number of filters in the ResNet's first block."""
    epochs: int = 15
    seed: int = 0
    report: Callable[[str], None] = lambda _: None
    """The function that is called with each line of progress for the user."""
