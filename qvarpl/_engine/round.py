"""One round of circuits on its way through a device."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qvarpl._devices.base import Backend
from qvarpl._devices.circuit import Circuit, Readout, Ticket
from qvarpl._devices.experiment import Experiment, pooled
from qvarpl._engine.context import RunContext
from qvarpl._engine.randomness import Streams, normalised, rounded
from qvarpl._engine.tally import Tally


class Round:
    """The `Listener` that fills in experiments. A circuit's `number` is its experiment's index."""

    def __init__(
        self, experiments: Sequence[Experiment], context: RunContext, tally: Tally
    ) -> None:
        self._experiments, self._context, self._tally = experiments, context, tally
        self.error: BaseException | None = None

    def begin(self, backend: Backend) -> list[Circuit]:
        """Return the circuits that the journal has no counts for."""
        context = self._context
        if context.journal:
            context.journal.restore(self._experiments, backend)
            for experiment in self._experiments:
                if experiment.ticket and experiment.ticket.task:
                    context.tasks[experiment.place.problem].append(experiment.ticket.task)
        waiting = [experiment for experiment in self._experiments if experiment.counts is None]
        if context.journal and waiting:
            context.journal.reserve_space(waiting)
        stored = [each.request.shots for each in self._experiments if each.counts is not None]
        context.read_from_journal += len(stored)
        self._tally.refund(len(stored), sum(stored))
        context.progress.expect(len(waiting))
        return [experiment.circuit for experiment in waiting]

    @property
    def resumable(self) -> bool:
        return self._context.journal is not None

    def ticket(self, circuit: Circuit) -> Ticket | None:
        return self._experiments[circuit.number].ticket

    def submitting(self, token: str, settings: str, circuits: list[Circuit]) -> None:
        self._set_tickets(
            circuits, [Ticket(None, k, token, settings) for k in range(len(circuits))]
        )

    def refused(self, circuits: list[Circuit]) -> None:
        self._set_tickets(circuits, [None] * len(circuits))

    def submitted(self, task: str, circuits: list[Circuit]) -> None:
        for circuit in circuits:
            self._context.tasks[self._experiments[circuit.number].place.problem].append(task)
        self._set_tickets(circuits, [Ticket(task, k) for k in range(len(circuits))])

    def finished(self, circuit: Circuit, readout: Readout) -> None:
        experiment = self._experiments[circuit.number]
        self._take(experiment, pooled(readout, experiment.request, experiment.good))
        self._context.progress.circuit_done()

    def failed(self, circuit: Circuit, error: BaseException) -> None:
        self.error = self.error or error

    def may_retry(self, circuit: Circuit) -> bool:
        return self._tally.pay_for_retry(circuit.shots)

    def waiting(self, queued: int, running: int, done: int) -> None:
        self._context.progress.tasks(queued, running, done)

    def _set_tickets(self, circuits: list[Circuit], tickets: Sequence[Ticket | None]) -> None:
        experiments = [self._experiments[circuit.number] for circuit in circuits]
        for experiment, ticket in zip(experiments, tickets, strict=True):
            experiment.ticket = ticket
        self._record(experiments)

    def _take(self, experiment: Experiment, outcomes: np.ndarray) -> None:
        experiment.counts = outcomes
        self._record([experiment])

    def _record(self, experiments: Sequence[Experiment]) -> None:
        if journal := self._context.journal:
            journal.write(experiments)


class DrawnRound(Round):
    """A round whose circuits give probabilities, from which each problem's shots are drawn.

    This makes a seed repeat, since simulators cannot be seeded circuit by circuit. The first of
    the `streams` is that of the problem at `start`.
    """

    def __init__(
        self,
        experiments: Sequence[Experiment],
        context: RunContext,
        tally: Tally,
        backend: Backend,
        streams: Streams,
        start: int,
    ) -> None:
        super().__init__(experiments, context, tally)
        self._backend, self._streams, self._start = backend, streams, start
        self._probabilities: dict[int, np.ndarray] = {}
        self._by_problem = defaultdict(list)
        for experiment in experiments:
            self._by_problem[experiment.place.problem].append(experiment)
        streams.advance([problem - start for problem in self._by_problem])

    def _take(self, experiment: Experiment, outcomes: np.ndarray) -> None:
        self._probabilities[experiment.circuit.number] = outcomes
        # A problem's shots are drawn together, whatever the order in which its circuits end.
        together = [e for e in self._by_problem[experiment.place.problem] if e.counts is None]
        if any(each.circuit.number not in self._probabilities for each in together):
            return
        probabilities = np.array([self._probabilities[each.circuit.number] for each in together])
        shots = np.array([each.request.shots for each in together])
        drawn = self._draw(experiment, shots, probabilities)
        for each, counts in zip(together, drawn, strict=True):
            each.counts = counts
            self._backend.track(each.request.shots)
        self._record(together)

    def _draw(self, first: Experiment, shots: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        generator = self._streams.generator(first.place.problem - self._start)
        if first.request.bits:
            return generator.multinomial(shots, normalised(probabilities))
        _, good = probabilities.T
        hits = generator.binomial(shots, rounded(good))
        return np.column_stack([shots - hits, hits])
