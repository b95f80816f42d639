"""Noise models for the benchmark and the tests, and a simulator that takes many of them at once.

Coverage needs thousands of estimates. PennyLane's ``add_noise`` alone takes seconds on the circuits
of one, so here the same gates go through the same channels for all twirls and models together.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike

import qvarpl as qv
from qvarpl._compile.keys import gate_key
from qvarpl._methods.base import AmplitudeEstimate, Goal

CHANNELS = {
    "depolarising": qml.DepolarizingChannel,
    "damping": qml.AmplitudeDamping,
    "dephasing": qml.PhaseFlip,
}
WORDS = [first + second for first in "IXYZ" for second in "IXYZ"]
AXES = {"ZX, ZZ, IY": ["ZX", "ZZ", "IY"], "any axis": WORDS[1:]}

_PAULIS = np.array([gate.compute_matrix() for gate in (qml.I, qml.X, qml.Y, qml.Z)])
_PAIRS = np.array([np.kron(first, second) for first in _PAULIS for second in _PAULIS])
_ZERO = np.array([1.0, 0, 0, 1])  # the means of I, X, Y and Z in the state 0


class Noise(NamedTuple):
    """What follows each CNOT, and a chance that each measured bit flips.

    The CNOT is followed by a coherent rotation of `turn` radians, ``exp(-i turn G / 2)``, and then
    by a channel on both qubits. G is a mix of the Pauli words of `axes`, drawn from `seed`.
    """

    channel: str = "depolarising"
    rate: float = 0.0
    readout: float = 0.0
    turn: float = 0.0
    axes: str = "ZX, ZZ, IY"
    seed: int = 0

    def __str__(self) -> str:
        parts = [f"turn {self.turn:g} about {self.axes}"] if self.turn else []
        parts += [f"{self.channel} {self.rate:g}"] if self.rate else []
        parts += [f"readout {self.readout:.0%}"] if self.readout else []
        return "; ".join(parts) or "none"

    def device(self, wires: int) -> Any:
        """Return ``default.mixed`` with this noise."""
        rotation = self._rotation()

        def after_cnot(op: Any, **_: Any) -> None:
            if self.turn:
                qml.QubitUnitary(rotation, op.wires)
            for wire in op.wires:
                CHANNELS[self.channel](self.rate, wire)

        def before_reading(measurement: Any, **_: Any) -> None:
            for wire in measurement.wires:
                qml.BitFlip(self.readout, wire)

        model = qml.NoiseModel(
            {qml.noise.op_eq("CNOT"): after_cnot}, {qml.noise.meas_eq(qml.counts): before_reading}
        )
        return qml.add_noise(qml.device("default.mixed", wires=wires), model)

    def noisy_cnot(self) -> np.ndarray:
        """Return the transfer matrix of a CNOT with this noise."""
        channel = _transfer(CHANNELS[self.channel](self.rate, 0).kraus_matrices())
        return np.kron(channel, channel) @ _transfer([self._rotation() @ qml.CNOT.compute_matrix()])

    def _rotation(self) -> np.ndarray:
        words = _PAIRS[[WORDS.index(word) for word in AXES[self.axes]]]
        weights = np.random.default_rng(self.seed).normal(size=len(words))
        values, vectors = np.linalg.eigh(np.tensordot(weights / np.linalg.norm(weights), words, 1))
        return vectors * np.exp(-0.5j * self.turn * values) @ vectors.conj().T


def state_with(probability: float, qubits: int, rng: np.random.Generator) -> qv.State:
    """Return a random real state whose good probability is as given."""
    spread = rng.normal(size=2**qubits)
    spread -= spread.mean()
    amplitudes = np.sqrt(probability) * spread / np.linalg.norm(spread)
    amplitudes += np.sqrt((1 - probability) / 2**qubits)
    return qv.State(qml.MottonenStatePreparation(amplitudes, range(qubits)))


def qasm(x: Any, **options: Any) -> list[str]:
    """Return the circuits of one estimate as OpenQASM programs."""
    [tapes] = qv.circuits(x, **options)
    return [qml.to_openqasm(tape, rotations=False, measure_all=False) for tape in tapes]


def good_shares(x: Any, noises: Sequence[Noise], method: Any, **options: Any) -> np.ndarray:
    """Return the chance of a good outcome, shaped (noises, the method's circuits).

    The gates are those that a device with a wire to spare is sent.
    """
    parts = qv.problem(x, **options)
    device = qml.device("default.mixed", wires=len(parts.wires) + 1)
    [tapes] = qv.circuits(x, method=method, device=device, **options)
    measured = tapes[0].measurements[0].wires
    means = _pauli_means(tapes, np.array([noise.noisy_cnot() for noise in noises]), measured)
    # From the means of I and Z to the chances of reading 0 and 1, one measured wire at a time.
    contrast = 1 - 2 * np.array([noise.readout for noise in noises])
    reading = np.array([[[1, 0, 0, c], [1, 0, 0, -c]] for c in contrast]) / 2
    for _ in measured:
        means = np.einsum("nbp,cnp...->cn...b", reading, means)
    is_good = parts.grover.good.includes(np.arange(2 ** len(measured)))
    return np.clip(means.reshape(len(tapes), len(noises), -1) @ is_good, 0, 1).T


def _transfer(kraus: Sequence[np.ndarray]) -> np.ndarray:
    """Return a channel on one or two qubits, as a real matrix on the means of Pauli words."""
    words = _PAULIS if len(kraus[0]) == 2 else _PAIRS
    images = sum(matrix @ words @ matrix.conj().T for matrix in kraus)
    return np.einsum("aij,bji->ab", words, images).real / len(kraus[0])


def _pauli_means(tapes: Sequence[Any], cnots: np.ndarray, measured: Sequence[int]) -> np.ndarray:
    """Return the means of the measured wires' Pauli words, for each tape and each noisy CNOT.

    The tapes come longest first, and the CNOTs of each must be the first ones of the longest.
    """
    width, known = max(tapes[0].wires) + 1, {}
    layers = [_between_cnots(tape.operations, width, known) for tape in tapes]
    pairs = [gate.wires.tolist() for gate in tapes[0].operations if len(gate.wires) == 2]
    start = reduce(np.multiply.outer, [_ZERO] * width)
    means = np.tile(start, (len(tapes), len(cnots), *[1] * width))
    finished = []
    for place, wires in enumerate([*pairs, None]):
        while layers and len(layers[-1].before) == place:
            last, means = means[-1:], means[:-1]
            for wire, matrix in enumerate(layers.pop().at_the_end):
                last = _applied(matrix, [wire], last)
            finished.append(last[0])
        if wires:
            control, target = np.array([each.before[place] for each in layers]).swapaxes(0, 1)
            both = np.einsum("cij,ckl->cikjl", control, target).reshape(-1, 1, 16, 16)
            means = _applied(cnots @ both, wires, means)
    axes = [2 + wire for wire in measured]
    means = np.moveaxis(np.array(finished[::-1]), axes, range(2, 2 + len(axes)))
    return means[..., *[0] * (width - len(axes))]


class _Layers(NamedTuple):
    """Transfer matrices of one-qubit gates: on both wires before each CNOT, and on every wire."""

    before: list[list[np.ndarray]]
    at_the_end: list[np.ndarray]


def _between_cnots(gates: Sequence[Any], width: int, known: dict[Any, np.ndarray]) -> _Layers:
    runs, before = defaultdict(list), []

    def product(wire: int) -> np.ndarray:
        run = runs.pop(wire, [])
        key = tuple(map(gate_key, run))  # Grover steps and twirls repeat their gates
        if key not in known:
            known[key] = _transfer([reduce(lambda u, gate: gate.matrix() @ u, run, np.eye(2))])
        return known[key]

    for gate in gates:
        wires = gate.wires.labels
        if len(wires) == 2:
            before.append([product(wire) for wire in wires])
        else:
            runs[wires[0]].append(gate)
    return _Layers(before, [product(wire) for wire in range(width)])


def _applied(matrices: np.ndarray, wires: list[int], means: np.ndarray) -> np.ndarray:
    axes, front = [2 + wire for wire in wires], range(2, 2 + len(wires))
    moved = np.moveaxis(means, axes, front)
    turned = matrices @ moved.reshape(*means.shape[:2], 4 ** len(wires), -1)
    return np.moveaxis(turned.reshape(moved.shape), front, axes)


class Recorded:
    """A method's runner, which hands out counts that were taken beforehand."""

    def __init__(self, hits: np.ndarray, shots: ArrayLike) -> None:
        self._hits, self._shots = hits, np.broadcast_to(shots, hits.shape)

    def __len__(self) -> int:
        return len(self._hits)

    def amplify(self, powers: ArrayLike, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        return self._hits, self._shots


def estimates(method: Any, hits: np.ndarray) -> AmplitudeEstimate:
    """Let a method read the good outcomes of its circuits, which are the last axis of `hits`."""
    rows = hits.reshape(-1, hits.shape[-1])
    runner = Recorded(rows, [request.shots for request in method.plan()])
    found = method.estimate(runner, Goal(0.95, np.ones(len(rows))))
    return AmplitudeEstimate(*np.reshape(np.broadcast_arrays(*found), (4, *hits.shape[:-1])))


def trials(method: Any, shares: np.ndarray, count: int) -> AmplitudeEstimate:
    """Run a method `count` times on its circuits' chances, whose axis the trials replace."""
    chances = np.repeat(shares[..., None, :], count, axis=-2)
    shots = [request.shots for request in method.plan()]
    return estimates(method, np.random.default_rng(0).binomial(shots, chances))
