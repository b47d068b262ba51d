"""Adds the values of computed sensors to the samples of a history."""

from collections.abc import Collection

import numpy as np

from forewarn.config.formulas import Formula, parse_in_order
from forewarn.config.schema import Machine
from forewarn.core.blocks import Samples
from forewarn.core.signals.formulas import FormulaEvaluator
from forewarn.history.reader import HistoryTable
from forewarn.history.reader.rows.period import PeriodEstimator
from forewarn.history.validity import Validity
from forewarn_models.arrays import Floats, fill_forward

MAX_HOLD_S = 3600.0
"""No input is used for longer than this, which is also the longest `interval` of a device."""
DUE_EARLY_SHARE = 0.05
"""An input's next value is due this share of the fastest input's period early. Inputs that are
logged a moment apart are then used together, and not one's new value with the other's old one."""


class ComputedColumns:
    """The computed sensors of a machine whose inputs a history has.

    They are computed even if the history has them too, so that a changed formula can be tried.
    """

    def __init__(
        self, machine: Machine, columns: Collection[str], ignored: Collection[str]
    ) -> None:
        self._machine = machine
        self._evaluator = FormulaEvaluator(machine)
        self.formulas: dict[str, Formula] = {}
        available = {*columns} - {*ignored}
        for name, formula in parse_in_order(machine.formulas).items():
            if name not in ignored and available.issuperset(formula.inputs):
                self.formulas[name] = formula
                available.add(name)
        self._columns = machine.column_indices(self.formulas)
        names = {name for formula in self.formulas.values() for name in formula.inputs}
        self._inputs = sorted(names - self.formulas.keys())
        """The sensors that the formulas read from the history."""
        self._input_columns = machine.column_indices(self._inputs)
        self._held = HeldValues(np.zeros(len(self._inputs)))

    def hold_inputs(self, history: HistoryTable) -> None:
        """Makes each input's value last until its next is due, as the running agent does.

        Otherwise a formula would have no value in a history whose sensors have times of their own.
        """
        if not self._inputs:
            return
        estimators = {history.columns.index(name): PeriodEstimator() for name in self._inputs}
        for times, block in history.blocks():
            for column, estimator in estimators.items():
                estimator.add(np.column_stack([times, block[:, column]]))
        periods = np.array([min(each.period() or 0, MAX_HOLD_S) for each in estimators.values()])
        self._held = HeldValues(periods - DUE_EARLY_SHARE * periods.min())

    def add_to(self, samples: Samples) -> Samples:
        """Returns the samples with each formula's result where any of its inputs is new."""
        values = np.full((len(samples.times), len(self._machine.sensors)), np.nan)
        values[:, samples.columns] = samples.values
        latest, is_new = values.copy(), ~np.isnan(values)
        inputs = self._input_columns
        latest[:, inputs] = self._held.fill(samples.times, values[:, inputs])
        for column, (name, formula) in zip(self._columns, self.formulas.items(), strict=True):
            result = self._evaluator.compute(formula, latest)
            is_rejected = Validity.of_sensor(self._machine.sensors[name]).rejects(result)
            latest[:, column] = np.where(is_rejected, np.nan, result)
            is_new[:, column] = is_new[:, self._evaluator.columns_of(formula)].any(axis=1)
        return Samples(
            samples.machine, samples.times, slice(None), np.where(is_new, latest, np.nan)
        )


class HeldValues:
    """The last value of each of some columns, which fills the rows after it for a limited time."""

    def __init__(self, hold_s: Floats) -> None:
        self._hold_s = hold_s
        self._times = self._values = np.full(len(hold_s), np.nan)

    def fill(self, times: Floats, values: Floats) -> Floats:
        """Returns the next block of rows, with its gaps filled."""
        last_times = fill_forward(self._times, np.where(np.isnan(values), np.nan, times[:, None]))
        last_values = fill_forward(self._values, values)
        self._times, self._values = last_times[-1], last_values[-1]
        ages = times[:, None] - last_times[1:]
        return np.where((ages >= 0) & (ages < self._hold_s), last_values[1:], values)
