"""Which records each pivot looks at."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from qvarpl._inputs import checks
from qvarpl._qoda import copies, geometry

_AUTO = 256  # as in Isolation Forest
_LEAST = 2  # one record has no variance


class View(NamedTuple):
    """What each pivot sees of each panel. `members` holds the panels' records.

    `positions`, shaped (pivots, panels, ...), are those of the nearest members, with their
    `distances`. If pivots see whole panels, each has just the position of the member to skip.
    """

    pivots: np.ndarray
    members: np.ndarray
    positions: np.ndarray
    distances: np.ndarray | None = None

    def typical_distance(self, ordinary: np.ndarray, panels: "Panels") -> float:
        """Return the usual distance from a training record to what it sees, among the ordinary."""
        if self.distances is None:
            return geometry.spread(self.pivots if ordinary.all() else self.pivots[ordinary])
        seen = np.take_along_axis(ordinary[panels.rows][None], self.positions, axis=2)
        return geometry.median_rms(self.distances, counted=seen & ordinary[:, None, None])

    def warn_of_copies(self, size: int) -> None:
        """Warn where duplicates make a variance 0, and with it the mean over the panels."""
        is_uniform = (self.members[:, :size] == self.members[:, :1]).all(axis=(1, 2))
        if size < len(self.pivots) and is_uniform.any():
            checks.warn(
                f"A panel holds {size} copies of one record, so the variances are 0 and rank "
                "nothing. Raise max_samples, or drop the duplicates.",
                UserWarning,
            )
        elif self.distances is not None and (alone := (self.distances[..., -1] == 0).any(1).sum()):
            checks.warn(
                f"{alone} records have only copies of themselves as neighbours, so their variance "
                "is 0 and they rank as outliers. Raise n_neighbors, or drop the duplicates.",
                UserWarning,
            )


@dataclass(frozen=True)
class Panels:
    """Sets of `size` training records. `rows` has each panel's record numbers.

    Each panel ends in a spare record, which replaces a pivot that is a member itself. So all
    pivots see equally many records, and share one circuit. A panel of all records has no spare.
    """

    rows: np.ndarray
    size: int

    @classmethod
    def whole(cls, records: int, count: int = 1) -> "Panels":
        """Return panels that each hold all the records."""
        return cls(np.tile(np.arange(records), (count, 1)), records)

    @classmethod
    def abstract(cls, records: int, size: int, count: int) -> "Panels":
        """Return placeholders with the shape of `count` panels. `drawn` fills them in."""
        return cls(np.broadcast_to(0, (count, min(size + 1, records))), size)

    def drawn(self, records: int, key: np.ndarray) -> "Panels":
        """Return as many independent panels, each drawn without replacement."""
        if self.size == records:
            return self.whole(records, len(self.rows))
        rng = np.random.default_rng(key)
        rows = [rng.choice(records, self.size + 1, replace=False) for _ in self.rows]
        return Panels(np.array(rows), self.size)

    def view(
        self,
        pivots: np.ndarray,
        records: np.ndarray,
        neighbours: int | None,
        n_jobs: int | None,
        training: bool,
    ) -> View:
        """Return what the pivots see. A `training` pivot leaves one copy of itself out."""
        size, members = self.seen(neighbours, training), records[self.rows]
        skipped = np.full((len(pivots), len(members)), self.size)
        if training:
            own = np.stack([copies.first_copy(pivots, among=table) for table in members], axis=1)
            skipped = np.where(own < 0, skipped, own)
        if neighbours is None:
            return View(pivots, members, skipped)

        workers = max(n_jobs or 1, -1)
        positions, distances = (np.empty((*skipped.shape, size), kind) for kind in (int, float))
        for panel, table in enumerate(members):
            is_member = skipped[:, panel] < self.size
            # A member's nearest record is itself or a copy of it.
            for chosen, among, first in (is_member, table, 1), (~is_member, table[: self.size], 0):
                if chosen.any():
                    found = geometry.nearest(pivots[chosen], among, first + size, workers)
                    positions[chosen, panel], distances[chosen, panel] = (
                        a[:, first:] for a in found
                    )
        return View(pivots, members, positions, distances)

    def seen(self, neighbours: int | None, training: bool) -> int:
        """Return how many records a pivot sees in each panel."""
        available = self.rows.shape[1] - 1 if training else self.size
        return available if neighbours is None else min(int(neighbours), available)


def size_of(max_samples: Any, records: int) -> int:
    """Return the size of a panel, for any `max_samples` that Isolation Forest takes."""
    if max_samples is None:
        return records
    if max_samples == "auto":
        return min(_AUTO, records)
    if isinstance(max_samples, Integral):
        return min(checks.integer("max_samples", max_samples, least=_LEAST), records)
    if isinstance(max_samples, Real) and 0 < float(max_samples) <= 1:
        return max(int(float(max_samples) * records), _LEAST)
    raise ValueError(
        f"max_samples must be None, 'auto', an integer of at least {_LEAST} or a share in (0, 1]; "
        f"got {max_samples!r}."
    )
