"""The two executions. A method asks a runner for counts, and cannot tell which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qvarpl._devices.base import Backend, UnsupportedNoiseError
from qvarpl._devices.experiment import Experiment, Place
from qvarpl._devices.keys import key_of
from qvarpl._devices.portable import portable_digest
from qvarpl._engine.context import RunContext
from qvarpl._engine.loading import Group, params_of
from qvarpl._engine.randomness import Streams, rounded
from qvarpl._engine.round import DrawnRound, Round
from qvarpl._engine.tally import Tally
from qvarpl._inputs.circuits.queuing import private_queue
from qvarpl._methods import distributions
from qvarpl._methods.base import Request
from qvarpl._planning.job import Job
from qvarpl._planning.sizes import is_twirled
from qvarpl._planning.writing import Writer
from qvarpl._problems.problem import Problem
from qvarpl._results.counts import RoundCounts

_MOST_SAMPLES = 2**20  # a simulator stores every sample, so beyond this the shots are drawn here


class CountingRunner(ABC):
    """A `Runner` that keeps to the device's limits on shots, and tallies what each problem uses.

    `failed` is True for each problem with a failed circuit, and `error` says why. `met_gate_limit`
    is True once the simulator's limit on gates has refused a problem more circuits.
    """

    is_paid = False  # whether its counts may have cost money, and so must survive an error

    def __init__(self, count: int, backend: Backend, context: RunContext) -> None:
        self.rounds: list[RoundCounts] = []
        self.queries = np.zeros(count, dtype=np.int64)
        self.failed = np.zeros(count, dtype=bool)
        self.error: BaseException | None = None
        self.met_gate_limit = False
        self._backend, self._context = backend, context
        self.tally = Tally(count, backend, context.budget, context.problems)

    def __len__(self) -> int:
        return len(self.queries)

    def exact(self) -> np.ndarray:
        self.queries += 1
        return np.minimum(self._exact(), 1.0)

    def amplify(self, powers: ArrayLike, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        powers, shots = self._for_each_problem(powers, shots)
        self.tally.add(powers, shots)
        hits, taken = self._amplify(powers, self._shots_taken(shots))
        self.queries += (taken * (2 * powers + 1)).sum(axis=1)
        self.rounds.append(RoundCounts.of(powers, 0, np.stack([taken - hits, hits], axis=2)))
        return hits, taken

    def phases(self, bits: int, shots: int) -> np.ndarray:
        self.tally.add(*self._for_each_problem(2**bits - 1, shots))
        counts = self._phases(bits, int(self._shots_taken(shots)))
        self.queries += counts.sum(axis=1) * (2 ** (bits + 1) - 1)
        self.rounds.append(RoundCounts.of(np.zeros((len(self), 1), int), bits, counts[:, None]))
        return counts

    def affords(self, powers: ArrayLike, shots: ArrayLike) -> np.ndarray:
        after = self.tally.after(*self._for_each_problem(powers, shots))
        within_limit = after.steps <= self._context.most_steps
        self.met_gate_limit |= not within_limit.all()
        return self.tally.within_budget(after) & within_limit & ~self.failed

    def _for_each_problem(
        self, powers: ArrayLike, shots: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the powers and shots, shaped (problems, circuits)."""
        powers, shots, _ = np.broadcast_arrays(powers, shots, self.queries[:, None])
        return powers, shots

    def _shots_taken(self, shots: ArrayLike) -> np.ndarray:
        """Return the shots that the device will take, if it is asked for so many."""
        circuits, shots_each = self._backend.split(shots)
        return circuits * shots_each

    @abstractmethod
    def _exact(self) -> np.ndarray: ...

    @abstractmethod
    def _amplify(self, powers: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the good outcomes, and the shots that were in fact taken."""

    @abstractmethod
    def _phases(self, bits: int, shots: int) -> np.ndarray: ...


class SubspaceRunner(CountingRunner):
    """Draws outcomes from their exact distributions, given each problem's simulated probability."""

    def __init__(
        self,
        probability: np.ndarray,
        damping: float,
        streams: Streams,
        backend: Backend,
        context: RunContext,
    ) -> None:
        super().__init__(len(probability), backend, context)
        self._probability, self._streams = probability * damping**2, streams
        self._angle = distributions.angle_of(rounded(probability) * damping**2)[:, None]

    def _exact(self) -> np.ndarray:
        return self._probability

    def _amplify(self, powers: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._streams.binomial(shots, distributions.amplified(self._angle, powers)), shots

    def _phases(self, bits: int, shots: int) -> np.ndarray:
        distribution = distributions.pooled_phase(np.arange(2**bits // 2 + 1), bits)
        return self._streams.multinomial(shots, distribution(self._angle))


class CircuitRunner(CountingRunner):
    """Runs whole circuits on the device, with the circuits of all its problems in each round."""

    def __init__(
        self,
        job: Job,
        problems: Sequence[Problem],
        damping: float,
        group: Group,
        context: RunContext,
    ) -> None:
        backend, plan = job.settings.backend, job.settings.method.plan()
        super().__init__(len(problems), backend, context)
        self._start, self._streams, self._qubits = group.start, group.streams, job.device_qubits
        compiler, self._route = backend.compiler(self._qubits), job.route
        with private_queue():
            self._writers = [Writer(job, each.damped(damping), compiler) for each in problems]
            self._digests = _digests(job, group) if context.journal else []
        self._halted = False
        self.is_paid = backend.capabilities.simulation is None
        too_many = max(request.shots for request in plan) > _MOST_SAMPLES
        self._draws_shots = backend.capabilities.seedable and (group.streams.seeded or too_many)

    def _exact(self) -> np.ndarray:
        requests = {(row, 0): Request(shots=0) for row in range(len(self))}
        _, good = self._run(requests, np.zeros((len(self), 1, 2))).T
        return good.ravel()

    def _amplify(self, powers: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        requests = {
            (row, slot): Request(int(shots[row, slot]), int(powers[row, slot]))
            for row, slot in np.argwhere(shots).tolist()
        }
        bad, good = np.moveaxis(self._run(requests, np.zeros((*shots.shape, 2), np.int64)), 2, 0)
        return good, bad + good

    def _phases(self, bits: int, shots: int) -> np.ndarray:
        rows = np.flatnonzero(~self.failed).tolist()
        requests = {(row, 0): Request(shots, bits=bits) for row in rows}
        return self._run(requests, np.zeros((len(self), 1, 2**bits // 2 + 1), np.int64))[:, 0]

    def _run(self, requests: Mapping[tuple[int, int], Request], counts: np.ndarray) -> np.ndarray:
        """Run one round, and add the outcomes of the request at each row and slot to `counts`."""
        experiments: list[Experiment] = []
        try:
            if requests and not self._halted:
                experiments = self._write(requests)
                self._send(experiments)
        except KeyboardInterrupt as interrupt:
            self.error, self._halted = interrupt, True
        if not experiments:
            self.failed[[row for row, _ in requests]] = True
        for experiment in experiments:
            row = experiment.place.problem - self._start
            if experiment.counts is None:
                self.failed[row] = True
            else:
                counts[row, experiment.place.slot] += experiment.counts
        return counts

    def _write(self, requests: Mapping[tuple[int, int], Request]) -> list[Experiment]:
        experiments: list[Experiment] = []
        with private_queue():
            for (row, slot), request in requests.items():
                writer = self._writers[row]
                place = Place(self._start + row, round=len(self.rounds) + 1, slot=slot)
                for copy, circuit in enumerate(writer.circuits(request, place)):
                    its_request = request._replace(shots=circuit.shots)
                    shots = 0 if self._draws_shots else circuit.shots
                    sent = replace(circuit, number=len(experiments), shots=shots)
                    experiment = Experiment(place, copy, its_request, writer.problem.good, sent)
                    if self._context.journal:
                        experiment.key = key_of(experiment, self._digests[row], self._backend)
                    experiments.append(experiment)
        return experiments

    def _send(self, experiments: list[Experiment]) -> None:
        if self._draws_shots and experiments[0].request.shots:
            listener: Round = DrawnRound(
                experiments, self._context, self.tally, self._backend, self._streams, self._start
            )
        else:
            listener = Round(experiments, self._context, self.tally)
        circuits = listener.begin(self._backend)
        try:
            if circuits:
                self._backend.run(circuits, self._qubits, listener, self._route)
        except UnsupportedNoiseError:
            raise
        except Exception as error:  # the device itself has failed, and is sent nothing more
            self.error, self._halted = error, True
        self.error = self.error or listener.error


def _digests(job: Job, group: Group) -> list[str]:
    """Return what tells each problem, as the job's device runs it, from any other in a journal."""
    family, backend = job.family, job.settings.backend
    good, has_spare = family.good, backend.native(job.qubits).spare is not None
    qubits = job.qubits + 1 if has_spare else job.qubits
    settings = {
        "statistic": family.statistic,
        "good": [good.bits, good.nonzero, good.register, good.numbers],
        "damping": float(job.settings.method.damping),
        "twirled": is_twirled(job, backend.compiler(job.qubits)),
        "device": backend.identity(),
        "wires": backend.layout(family.labels, job.qubits)[:qubits],
    }
    return [portable_digest(family.definition(each), settings) for each in params_of(group.loaded)]
