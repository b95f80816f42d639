"""Problems made from gates of the tests' own choosing."""

from qvarpl._problems.problem import Problem


def variance_problem(prepare, qubits, oracle, index, shape, postselect, present=None):
    """Return `prepare` on so many qubits, and then an oracle with its ancillas after them."""
    ancillas = range(qubits, qubits + len(oracle.ancillas(len(index))))
    gates = oracle(present, wires=[*ancillas, *index], shape=shape)
    return Problem((*prepare, gates), gates.good.requiring(postselect), ancillas.stop)
