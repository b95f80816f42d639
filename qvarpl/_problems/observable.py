"""The mean and the variance of an operator O in the state V|0>.

For any constant c, the variance is the weight of (O - c) V|0> outside V|0>. So its circuit is V, a
block encoding of (O - c) / s, and the inverse of V, and its good states are those where the block
worked and the state's wires are not all zero. Their probability is the variance over s**2.
"""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from qvarpl._circuits.good import Good
from qvarpl._circuits.grover import inverse
from qvarpl._circuits.loading import AmplitudeEncoding, Unload, rotations
from qvarpl._circuits.multiplexer import Multiplexer
from qvarpl._circuits.select import SelectPauli
from qvarpl._circuits.template import record
from qvarpl._circuits.unary import UnarySelect
from qvarpl._compile.fresh import fresh_wires, loaded_state
from qvarpl._inputs.circuits import gates
from qvarpl._inputs.circuits.observable import Observable
from qvarpl._inputs.circuits.operators import PauliSum, Projection, Spectrum
from qvarpl._inputs.frameworks import is_traced
from qvarpl._problems.family import Family, Loaded, as_fractions
from qvarpl._problems.state import Preparation
from qvarpl._simulate.contraction import Contraction
from qvarpl._simulate.operators import DiagonalOperator, PauliOperator


@dataclass(frozen=True, kw_only=True)
class OperatorInState(Family):
    """V is the `preparation` on the first wires, and O acts on the `targets` among them."""

    statistic: str
    preparation: Preparation
    wires: tuple[Any, ...]  # the user's label for each
    targets: tuple[int, ...]
    diagonalised: Spectrum | None = field(default=None, compare=False)  # O, if V ends in its basis

    smaller_input = "a state on fewer wires, or an operator of fewer terms"
    contracts = True

    @property
    def labels(self) -> tuple[Any, ...]:
        return self.wires

    @property
    def contracted_qubits(self) -> int:
        return len(self.wires)

    def definition(self, params: Any) -> list[Operator]:
        if self.diagonalised is None:
            return self.circuit(params)
        # Eigenvectors are not unique, and each processor finds its own. Their matrix is the same.
        values, vectors = self.diagonalised.values, np.asarray(self.diagonalised.eigenvectors)
        matrix = vectors * ((values - values.min()) / np.ptp(values)) @ vectors.conj().T
        *state, _ = self.preparation.gates(params)
        return [*state, qml.Hermitian(matrix, self.targets)]

    def _contraction(self, traced: Any, operator: DiagonalOperator | PauliOperator) -> Contraction:
        """Return V, and the `operator` that the rest of the circuit comes to on V's wires."""
        gates = self.preparation.gates(traced)
        return Contraction(gates, len(self.wires), operator, self.statistic)

    def _around(self, traced: Any, middle: list[Operator]) -> list[Operator]:
        """Return V and these gates, and then for a variance the inverse of V."""
        forward = self.preparation.gates(traced)
        if self.statistic == "mean":
            return [*forward, *middle]
        backward: list[Operator] = []
        for gate, fresh in reversed(list(fresh_wires(forward))):
            state = loaded_state(gate, fresh)
            backward += gates.inverse([gate]) if state is None else [Unload(state, gate.wires)]
        return [*forward, *middle, *backward]

    @property
    def _orthogonal(self) -> Good:
        """The states orthogonal to V|0>, once V has been undone."""
        return Good(nonzero=tuple(range(len(self.wires))))


@dataclass(frozen=True, kw_only=True)
class TwoValued(OperatorInState):
    """O is `high` on the `chosen` basis states and `low` on the others, as a projector is.

    It needs no ancilla. Its mean is the probability of those states, and its block is a reflection.
    """

    chosen: Good
    low: float = 0.0
    half_range: float = 0.5

    @property
    def qubits(self) -> int:
        return len(self.wires)

    @property
    def good(self) -> Good:
        return self.chosen if self.statistic == "mean" else self._orthogonal

    def load(self, item: Any, common: Any) -> Loaded:
        params, validity = self.preparation.screen(item)
        if self.statistic == "mean":
            return Loaded(params, 2 * validity, (self.half_range,), self.low)
        return Loaded(params, validity, (self.half_range, self.half_range))

    def circuit(self, params: Any) -> list[Operator]:
        return self._around(params, [] if self.statistic == "mean" else record(self.chosen.reflect))

    def contraction(self, params: Any) -> Contraction:
        chosen = self.chosen.mask(self.chosen.wires).astype(np.int8)
        values = chosen if self.statistic == "mean" else 2 * chosen - 1
        return self._contraction(params, DiagonalOperator(values, self.chosen.wires))


@dataclass(frozen=True, kw_only=True)
class BlockEncoded(OperatorInState):
    """O is given by an array of numbers, and has ancillas on the last wires.

    Concrete numbers stay here, as a state's parameters do. Traced ones are the first of an item.
    """

    numbers: np.ndarray | None = field(compare=False)
    fingerprint: bytes | None = field(repr=False)
    is_smooth: bool = False

    def smooth(self) -> Family:
        return replace(self, is_smooth=True) if self.numbers is None else self

    def load(self, item: Any, common: Any) -> Loaded:
        if self.numbers is not None:
            params, validity = self.preparation.screen(item)
            return self._encoded._replace(params=params, factor=self._encoded.factor * validity)
        numbers, *traced = item
        params, validity = self.preparation.screen(traced)
        finite = jnp.isfinite(numbers)
        encoded = self._encode(jnp.where(finite, numbers, 0.0), jnp)
        factor = encoded.factor * jnp.where(finite.all(), validity, jnp.nan)
        return encoded._replace(params=(encoded.params, *params), factor=factor)

    def circuit(self, params: Any) -> list[Operator]:
        data, *traced = self._with_block_data(params)
        return self._around(traced, self._block(data))

    def contraction(self, params: Any) -> Contraction:
        data, *traced = self._with_block_data(params)
        return self._contraction(traced, self._contracted_block(data))

    def _with_block_data(self, params: Any) -> tuple[Any, ...]:
        """Return the block's parameters, followed by the traced parameters of V."""
        return params if self.numbers is None else (self._encoded.params, *params)

    @cached_property
    def _encoded(self) -> Loaded:
        return self._encode(self.numbers, np)

    @abstractmethod
    def _encode(self, numbers: Any, xp: Any) -> Loaded:
        """Return the block's parameters and its map to a value, in NumPy or in JAX."""

    @abstractmethod
    def _block(self, data: Any) -> list[Operator]:
        """Return the gates that follow V."""

    @abstractmethod
    def _contracted_block(self, data: Any) -> DiagonalOperator | PauliOperator:
        """Return the operator whose mean or variance is the good probability of those gates."""


@dataclass(frozen=True, kw_only=True)
class Diagonal(BlockEncoded):
    """O has a value for each basis state, above a `constant`. Each value turns one flag qubit."""

    constant: float

    @property
    def qubits(self) -> int:
        return len(self.wires) + 1

    @property
    def good(self) -> Good:
        flagged = {len(self.wires): 1}
        return (Good() if self.statistic == "mean" else self._orthogonal).requiring(flagged)

    def _encode(self, numbers: Any, xp: Any) -> Loaded:
        loaded = as_fractions(numbers, True, self.is_smooth, xp)
        if self.statistic == "mean":  # the flag's probability is the fraction
            angles = 2 * xp.arcsin(xp.sqrt(loaded.params))
            return loaded._replace(params=angles, offset=loaded.offset + self.constant)
        angles = 2 * xp.arcsin(2 * loaded.params - 1)  # its amplitude runs from -1 to 1
        return Loaded(
            angles, (loaded.factor / 2) ** 2, loaded.units + loaded.units, varies=loaded.varies
        )

    def _block(self, data: Any) -> list[Operator]:
        return [Multiplexer(data, [*self.targets, len(self.wires)], fresh=True)]

    def _contracted_block(self, data: Any) -> DiagonalOperator:
        flagged = qml.math.sin(data / 2)  # the amplitude of a flag of 1
        return DiagonalOperator(flagged**2 if self.statistic == "mean" else flagged, self.targets)


@dataclass(frozen=True, kw_only=True)
class PauliWords(BlockEncoded):
    """O is a multiple of the identity plus a weighted sum of `words`, picked by an index register.

    Each weight is split into a left and a right amplitude. The variance's block loads the right
    ones, selects the words and unloads the left ones. The mean's is a Hadamard test: its control
    has the left ones where it is 0, and the right ones and the words where it is 1.

    If `unary`, the words are selected by unary iteration, whose work wires come last.
    """

    words: tuple[str, ...]
    unary: bool = False
    traced: tuple[int, ...] = ()  # the weights that can have a gradient; the identity's is first

    def smooth(self) -> Family:
        if self.numbers is not None:
            return self
        return replace(self, is_smooth=True, words=(*self.words, "I" * len(self.targets)))

    @property
    def qubits(self) -> int:
        return len(self.wires) + len(self._ancillas) + len(self._work)

    @property
    def good(self) -> Good:
        if self.statistic == "mean":
            return Good().requiring({len(self.wires): 0})
        return self._orthogonal.requiring(dict.fromkeys(self._ancillas, 0))

    @property
    def _ancillas(self) -> range:
        """The control of a mean, and the index register."""
        control = 1 if self.statistic == "mean" else 0
        first = len(self.wires)
        return range(first, first + control + (len(self.words) - 1).bit_length())

    @property
    def _work(self) -> range:
        first = self._ancillas.stop
        return range(first, first + len(self._ancillas) - 1) if self.unary else range(0)

    def _encode(self, numbers: Any, xp: Any) -> Loaded:
        constant, weights = numbers[0], numbers[1:]
        largest = xp.abs(weights).max()
        varies = largest > 0
        unit = xp.where(varies, largest, 1.0)
        if self.is_smooth:  # linear in the weights; the last word keeps the right norm above zero
            unit = jax.lax.stop_gradient(unit)
            left, right = xp.append(xp.ones_like(weights), 0.0), xp.append(weights / unit, 1.0)
            squares = xp.stack([left @ left, right @ right])
        else:  # an even split gives the largest probability
            sizes = xp.where(varies, xp.abs(weights) / unit, 1.0)
            left, right = xp.sqrt(sizes), xp.where(weights < 0, -1, 1) * xp.sqrt(sizes)
            squares = xp.full(2, sizes.sum())
        padding = 2 ** (len(left) - 1).bit_length() - len(left)
        sides = xp.pad(xp.stack([left, right]), ((0, 0), (0, padding)))
        if self.statistic == "variance":
            sides = sides / xp.sqrt(squares)[:, None]
            return Loaded(sides, squares.prod(), (unit, unit), varies=varies)
        lowest = constant - (varies | self.is_smooth) * squares.sum() / 2 * unit
        return Loaded(sides, squares.sum(), (unit,), lowest, varies)

    def _block(self, data: Any) -> list[Operator]:
        ancillas, left, right = self._ancillas, data[0], data[1]
        if self.statistic == "mean":
            idle = ("I" * len(self.targets),) * len(left)
            loader = AmplitudeEncoding(qml.math.reshape(data, (-1,)), ancillas)
            return [loader, self._select(idle + self.words), qml.Hadamard(ancillas[0])]
        if not ancillas:
            return [SelectPauli(self.targets, self.words)]
        loader = AmplitudeEncoding(right, ancillas)
        return [loader, self._select(self.words), Unload(left, ancillas)]

    def _select(self, words: tuple[str, ...]) -> Operator:
        kind = UnarySelect if self.unary else SelectPauli
        return kind([*self._ancillas, *self._work, *self.targets], words)

    def _contracted_block(self, data: Any) -> PauliOperator:
        products = (data[0] * data[1])[: len(self.words)]
        if self.statistic == "mean":  # the control reads 0 with this probability
            return PauliOperator(products / (data**2).sum(), self.words, self.targets, constant=0.5)
        return PauliOperator(products, self.words, self.targets)


def family_of(observable: Observable, statistic: str) -> tuple[Family, tuple[Any, ...]]:
    """Return the family of an observable, and its one item."""
    state, operator = observable.state, observable._operator
    wires = tuple(dict.fromkeys([*state._labels, *observable.wires]))
    targets = tuple(map(wires.index, observable.wires))
    preparation, traced = Preparation.of([*state._gates, *_to_eigenbasis(operator, Wires(targets))])
    common: dict[str, Any] = {
        "statistic": statistic,
        "preparation": preparation,
        "wires": wires,
        "targets": targets,
    }
    if isinstance(operator, Spectrum) and operator.eigenvectors is not None:
        common["diagonalised"] = operator
    if isinstance(operator, Projection):
        low, half_range = operator.constant + min(operator.scale, 0), abs(operator.scale) / 2
        chosen = _higher_states(operator, Wires(targets))
        return TwoValued(**common, chosen=chosen, low=low, half_range=half_range), traced
    if isinstance(operator, Spectrum) and _has_two_values(operator.values):
        low, high = operator.values.min(), operator.values.max()
        chosen = Good.where(operator.values == high, targets)
        low, half_range = float(low + operator.constant), float(high / 2 - low / 2)
        return TwoValued(**common, chosen=chosen, low=low, half_range=half_range), traced

    numbers = operator.values if isinstance(operator, Spectrum) else operator.weights
    if is_traced(numbers):
        common |= {"numbers": None, "fingerprint": None}
        traced = (numbers, *traced)
    else:
        common |= {"numbers": numbers, "fingerprint": numbers.tobytes()}
    if isinstance(operator, Spectrum):
        return Diagonal(**common, constant=operator.constant), traced
    return PauliWords(**common, words=operator.words[1:], traced=operator.traced), traced


def _to_eigenbasis(operator: PauliSum | Spectrum | Projection, wires: Wires) -> list[Operator]:
    """Return gates after which the operator is diagonal. They count as the end of V."""
    if isinstance(operator, Spectrum) and operator.eigenvectors is not None:
        return [qml.QubitUnitary(operator.eigenvectors.conj().T, wires)]
    if not isinstance(operator, Projection) or _is_read_directly(operator):
        return []
    wires = wires.subset(operator.places or range(len(wires)))
    if operator.amplitudes is not None:
        return inverse(rotations(operator.amplitudes, wires))
    return [qml.RY(np.pi * bit, [wire]) for bit, wire in zip(operator.bits, wires, strict=True)]


def _is_read_directly(projection: Projection) -> bool:
    """Return whether the higher value is on one known basis state, which then needs no gates."""
    return isinstance(projection.bits, tuple) and projection.scale > 0


def _higher_states(projection: Projection, wires: Wires) -> Good:
    """Return the states with the higher value. Any gates have taken the projector's state to 0."""
    wires = wires.subset(projection.places or range(len(wires)))
    if projection.scale < 0:
        return Good(nonzero=tuple(wires))
    bits = projection.bits if _is_read_directly(projection) else [0] * len(wires)
    return Good(tuple(zip(wires, bits, strict=True)))


def _has_two_values(values: Any) -> bool:
    return not is_traced(values) and len(np.unique(values)) == 2
