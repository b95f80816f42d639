"""The gates that are guarded against ``qml.compile`` are found without the deprecated `basis`."""

import pennylane as qml

from qvarpl._circuits.guarded import CH, CSWAP, guarded


class Turn(qml.U1):
    basis = "Z"


def gates():
    on_one_wire = [kind(0) for kind in (qml.X, qml.Y, qml.Z, qml.S, qml.T, qml.SX)]
    on_one_wire += [kind(0.3, 0) for kind in (qml.RX, qml.RY, qml.RZ, qml.PhaseShift, qml.U1, Turn)]
    on_one_wire += [qml.Rot(1, 2, 3, 0), qml.PCPhase(0.3, 1, 0), qml.X(0) @ qml.RY(1.0, 0)]
    controlled = [qml.ctrl(gate, wires) for gate in on_one_wire for wires in ([1], [1, 2])]
    own = [CH([0, 1]), CSWAP([0, 1, 2]), qml.CH([0, 1]), qml.CSWAP([0, 1, 2]), qml.SWAP([0, 1])]
    return [*on_one_wire, *map(qml.adjoint, on_one_wire), *controlled, *own]


def test_a_gate_stays_whole_exactly_if_it_has_a_basis(monkeypatch):
    expected = {repr(gate): gate.basis is not None for gate in gates()}
    for kind in qml.operation.Operation, qml.ops.SymbolicOp, qml.ops.CompositeOp, qml.RX:
        monkeypatch.delattr(kind, "basis")
    assert {repr(gate): guarded([gate])[0] is gate for gate in gates()} == expected
