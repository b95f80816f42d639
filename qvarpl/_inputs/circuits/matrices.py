"""The matrix of an operator, built from its leaves.

PennyLane's own matrix of a composite can be wrong, as for a sum that holds an identity with no
wires, or a product whose factors' wires interleave.
"""

from contextlib import suppress
from functools import reduce
from operator import add, matmul
from typing import Any

import jax
import numpy as np
import pennylane as qml
import scipy.linalg
from autograd.extend import defvjp, primitive
from autograd.tracer import Box
from pennylane.operation import Operator
from pennylane.ops import Adjoint, ChangeOpBasis, Controlled, Exp, Pow, Prod, SProd, Sum
from pennylane.pauli import PauliWord
from pennylane.wires import Wires
from scipy import sparse

from qvarpl._inputs.frameworks import concrete, from_foreign, is_foreign, is_traced

MOST_MATRIX_WIRES = 8  # a dense matrix on n wires takes about 4**n gates
MOST_SPARSE_WIRES = 24

_MOST_WRITTEN_WIRES = 10  # of a dense matrix that is written out, in case most of it is zero
_ROUNDING_STEPS = 16  # how far apart two orders of the same arithmetic may end, in epsilons
_LETTERS = {qml.X: "X", qml.Y: "Y", qml.Z: "Z"}


def dense_matrix(op: Operator, wires: Wires) -> Any:
    """Return the matrix of `op` on `wires`. It is traced only if some parameter is."""
    if any(map(is_traced, op.data)):
        return _on_wires(op, wires, is_sparse=False)
    if isinstance(op, Sum | SProd) and len(wires) > MOST_MATRIX_WIRES:  # far quicker
        matrix = _on_wires(op, wires, is_sparse=True).toarray()
    else:
        matrix = _on_wires(op, wires, is_sparse=False)
    # Journals know a job by its gates, and eigenvectors can turn on a matrix's last digits. So
    # where PennyLane's matrix exists and is right, it is used as it always was.
    with suppress(Exception), jax.ensure_compile_time_eval():
        theirs = np.asarray(qml.matrix(op, wire_order=wires))
        if is_rounding_of(theirs, matrix):
            return theirs
    return matrix


def sparse_matrix(op: Operator, wires: Wires) -> sparse.csr_matrix:
    """Return the matrix of an operator with no traced parameter."""
    if len(wires) <= MOST_MATRIX_WIRES:
        return sparse.csr_matrix(dense_matrix(op, wires), dtype=complex)
    return sparse.csr_matrix(_on_wires(op, wires, is_sparse=True), dtype=complex)


def is_rounding_of(given: np.ndarray, exact: Any) -> bool:
    """Return whether two arrays differ only by rounding, in the precision of the first."""
    tolerance = _ROUNDING_STEPS * np.finfo(np.result_type(given, 1.0)).eps * np.abs(exact).max()
    return given.shape == np.shape(exact) and bool(np.abs(given - exact).max() <= tolerance)


def real_if_possible(numbers: np.ndarray) -> np.ndarray:
    """Drop imaginary parts that are all 0, since real products take fewer multiplications."""
    return numbers if numbers.imag.any() else numbers.real


def scalar(value: Any) -> Any:
    """Return a weight or an exponent as a Python number, unless it is traced.

    Inside ``jax.jit``, arithmetic on a constant JAX array would be traced.
    """
    if isinstance(value, int | float | complex):
        return value
    if is_foreign(type(value)):
        value = from_foreign("A weight of the operator", value)
    if value.ndim:
        raise ValueError("operator holds a batch of weights. Use jax.vmap for batches.")
    return value if is_traced(value) else np.asarray(concrete(value)).item()


def word_of(op: Operator) -> PauliWord | None:
    """Return a product of X, Y and Z on distinct wires as a word, and anything else as None."""
    factors = op.operands if type(op) is Prod else [op]
    if len(factors) != len(op.wires) or not all(type(factor) in _LETTERS for factor in factors):
        return None
    return PauliWord({factor.wires[0]: _LETTERS[type(factor)] for factor in factors})


def is_natural(power: Any) -> bool:
    """Return whether an exponent is known to be one of 0, 1, 2, ..."""
    return not is_traced(power) and power == abs(int(power.real))


def is_composite(op: Operator) -> bool:
    """Return whether PennyLane's arithmetic made `op` out of other operators."""
    return isinstance(op, qml.ops.CompositeOp | qml.ops.SymbolicOp)


def check_finite(numbers: Any) -> None:
    """Raise if some numbers of an operator are known not to be finite."""
    known = concrete(numbers)
    if known is not None and not np.isfinite(known).all():
        raise ValueError("operator holds NaN or an infinite value (inf). Give it finite numbers.")


def too_large_error(op: Operator) -> ValueError:
    """Return the error for a matrix on too many wires."""
    return ValueError(
        f"operator is too large: it holds a {op.name} on {len(op.wires)} wires, and the limit for "
        f"a dense matrix is {MOST_MATRIX_WIRES}, and for a sparse one {MOST_SPARSE_WIRES}. Pass a "
        "sum of Pauli words or of small matrices."
    )


def expm(matrix: Any) -> Any:
    """Return a matrix's exponential, which JAX and autograd can differentiate."""
    return _autograd_expm(matrix + 0j) if isinstance(matrix, Box) else qml.math.expm(matrix)


@primitive
def _autograd_expm(matrix: np.ndarray) -> np.ndarray:
    return scipy.linalg.expm(matrix)


defvjp(_autograd_expm, lambda _, a: lambda g: scipy.linalg.expm_frechet(a.T, g)[1])


def _on_wires(op: Operator, wires: Wires, is_sparse: bool) -> Any:
    """Return the matrix of `op` on `wires`, by arithmetic on the matrices of its parts."""

    def part(each: Operator) -> Any:
        return _on_wires(each, wires, is_sparse)

    size, eye = 2 ** len(wires), sparse.identity if is_sparse else np.eye
    if word := word_of(op):
        return word.to_mat(wires, format="csr" if is_sparse else "dense")
    if isinstance(op, Sum):
        return reduce(add, map(part, op.operands)) if op.operands else 0 * eye(size)
    if isinstance(op, Prod | ChangeOpBasis):
        return reduce(matmul, map(part, op.operands)) if op.operands else eye(size)
    if isinstance(op, SProd):
        return part(op.base) * scalar(op.scalar)
    if isinstance(op, Adjoint):
        return part(op.base).conj().T if is_sparse else qml.math.conj(part(op.base)).T
    if isinstance(op, Controlled):
        fires = part(qml.Projector([int(bit) for bit in op.control_values], op.control_wires))
        return eye(size) - fires + fires @ part(op.base)
    if is_sparse and isinstance(op, Pow) and is_natural(scalar(op.z)):
        return sparse.linalg.matrix_power(part(op.base), int(op.z))
    matrix = _own_sparse(op) if is_sparse else _own_dense(op)
    if not op.wires:
        return matrix[0, 0] * eye(size)
    return qml.math.expand_matrix(matrix, op.wires, wires)


def _own_dense(op: Operator) -> Any:
    if isinstance(op, Exp):
        return expm(scalar(op.coeff) * dense_matrix(op.base, op.wires))
    if isinstance(op, Pow):
        return _power(dense_matrix(op.base, op.wires), scalar(op.z))
    return _leaf(op)


def _own_sparse(op: Operator) -> sparse.csr_matrix:
    if len(op.wires) > MOST_MATRIX_WIRES and op.has_sparse_matrix and not is_composite(op):
        with jax.ensure_compile_time_eval():
            return sparse.csr_matrix(op.sparse_matrix())
    if len(op.wires) > _MOST_WRITTEN_WIRES:
        raise too_large_error(op)
    return sparse.csr_matrix(_own_dense(op))


def _power(matrix: Any, exponent: Any) -> Any:
    if not (is_natural(exponent) or is_natural(-exponent)):
        return scipy.linalg.fractional_matrix_power(matrix, exponent)
    base = matrix if exponent >= 0 else qml.math.linalg.inv(matrix)
    if isinstance(base, Box):  # autograd has no rule for a power
        return reduce(matmul, [base] * abs(int(exponent)), np.eye(len(base)))
    return qml.math.linalg.matrix_power(base, abs(int(exponent)))


def _leaf(op: Operator) -> Any:
    if is_composite(op):
        raise TypeError(
            f"qvarpl does not know the composite operator {type(op).__name__}. Write it with "
            "sums, products, multiples, powers, adjoints, controls and exponentials."
        )
    if op.batch_size is not None:
        raise ValueError(f"operator holds a batch of {op.name}. Use jax.vmap for batches.")
    if op.has_matrix and any(map(is_traced, op.data)):
        return op.matrix()
    if op.has_matrix:
        with jax.ensure_compile_time_eval():
            return np.asarray(op.matrix())
    if op.has_sparse_matrix:
        return op.sparse_matrix().toarray()
    if not op.has_decomposition:
        raise TypeError(
            f"operator holds {op.name}, which has no matrix. Pass a Hermitian operator on qubits."
        )
    return _on_wires(Prod(*op.decomposition()[::-1]), op.wires, is_sparse=False)
