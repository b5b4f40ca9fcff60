"""Build theta as a Program would, but for many items and without changing the Program."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cvxrestart.core.binding import Inputs, admit_rows, describe_inputs
from cvxrestart.plugin.overrides import GivenValues
from cvxrestart.plugin.parameters import Entry, is_computed


class Theta:
    """The places of the Parameters in theta, their limits, and the values that they have now."""

    def __init__(self, inputs: Inputs, given: GivenValues) -> None:
        entries, self.low, self.high, self._held = describe_inputs(inputs)
        self.entries: dict[int, Entry] = {entry.parameter.id: entry for entry in entries}
        self._held |= {key: self.entries[key].flatten(held) for key, held in given.held().items()}
        self._given = given

    def has_value(self, key: int) -> bool:
        parameter = self.entries[key].parameter
        return key in self._held or is_computed(parameter) or parameter.value is not None

    def columns(self, key: int) -> np.ndarray:
        entry = self.entries[key]
        return entry.offset + np.arange(entry.parameter.size)

    def filled(self, values: Mapping[int, np.ndarray], skip: Mapping[int, object]) -> np.ndarray:
        """With `values` in place of today's, and zeros for the Parameters in `skip`."""
        theta = np.zeros(len(self.low))
        theta[-1] = 1
        values = {**values, **self._given.computed(values, skip)}
        for key, entry in self.entries.items():
            if key in self._held and key not in values:
                theta[self.columns(key)] = self._held[key]
            elif key not in skip:
                value = values.get(key)
                flat = entry.flatten(entry.parameter.value if value is None else value)
                theta[self.columns(key)] = self._checked(key, flat[None])[0]
        return theta

    def rows(self, swept: Mapping[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The swept columns of theta, and a row of their values for each item."""
        blocks = [
            self._checked(key, stack.reshape(len(stack), len(self.columns(key)), order="F"))
            for key, stack in swept.items()
        ]
        columns = np.concatenate([self.columns(key) for key in swept])
        return columns, np.ascontiguousarray(np.hstack(blocks))

    def _checked(self, key: int, rows: np.ndarray) -> np.ndarray:
        """A copy, as the core takes it."""
        rows, columns = np.array(rows, float, order="C"), self.columns(key)
        refused = admit_rows(rows, self.low[columns], self.high[columns])
        if refused is None:
            return rows
        refusal = self.entries[key].refusal(float(rows[refused]))
        raise ValueError(f"Item {refused[0]}: {refusal}") if len(rows) > 1 else refusal
