"""What a run observed, kept as small arrays until a table is asked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

FIELDS = ["column", "power", "bits", "outcome", "count"]


class RoundCounts(NamedTuple):
    """One round of the problems from `start` on.

    `powers` is shaped (problems, circuits), and `counts` (problems, circuits, outcomes). A circuit
    that did not run has no counts.
    """

    powers: np.ndarray
    bits: int
    counts: np.ndarray
    start: int = 0

    @classmethod
    def of(cls, powers: np.ndarray, bits: int, counts: np.ndarray) -> "RoundCounts":
        """Store a round in the smallest integers that hold it."""
        powers, counts = (a.astype(np.min_scalar_type(a.max())) for a in (powers, counts))
        return cls(powers, bits, counts)

    def rows(self) -> np.ndarray:
        """Return the table's rows. Of the many phase outcomes, only those seen have one."""
        shown = self.counts > 0
        if not self.bits:
            shown = np.broadcast_to(shown.any(axis=2, keepdims=True), shown.shape)
        problem, circuit, outcome = np.nonzero(shown)
        power, bits = self.powers[problem, circuit], np.full(len(problem), self.bits)
        fields = [self.start + problem, power, bits, outcome, self.counts[shown]]
        return np.column_stack([field.astype(np.int64) for field in fields])


class Counts(NamedTuple):
    """The rounds of a run. If given, ``problems[c]`` are the problems behind the column c.

    `from_journal` is the number of circuits whose counts an earlier call took.
    """

    rounds: tuple[RoundCounts, ...]
    problems: np.ndarray | None = None
    from_journal: int = 0

    def of_columns(self, columns: np.ndarray, total: int) -> "Counts":
        """Return the counts of the columns at these positions, out of so many."""
        problems = np.arange(total) if self.problems is None else self.problems
        return self._replace(problems=problems[columns])

    def table(self, labels: Sequence[Any] | None) -> "pd.DataFrame":
        """Return one row for each outcome of each circuit, by column and then as they ran."""
        import pandas as pd

        rows = np.vstack(
            [np.empty((0, len(FIELDS)), np.int64), *map(RoundCounts.rows, self.rounds)]
        )
        table = pd.DataFrame(rows[np.argsort(rows[:, 0], kind="stable")], columns=FIELDS)
        if self.problems is not None:
            table = self._by_owner(table, self.problems.reshape(len(self.problems), -1))
        if labels is not None:
            table["column"] = pd.Index(labels, tupleize_cols=False)[table["column"]]
        return table

    @staticmethod
    def _by_owner(table: "pd.DataFrame", problems: np.ndarray) -> "pd.DataFrame":
        import pandas as pd

        column, panel = np.indices(problems.shape).reshape(2, -1)
        owners = pd.DataFrame({"column": column, "panel": panel, "problem": problems.ravel()})
        joined = owners.merge(table.rename(columns={"column": "problem"}), on="problem")
        return joined[[*FIELDS, "panel"] if problems.shape[1] > 1 else FIELDS]
