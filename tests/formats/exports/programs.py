"""Small programs to export, each compiled once."""

from functools import cache

import qudit_compiler as qc

TARGETS = ["transmon-line", "ion-chain", "ion-light-shift"]
HOSTILE = ['a"b */ <i>', "x\n}\nreset q[0]; //\\", "c[0]#2", "c_0_2", "if: \u2028é", "exit()"]


@cache
def entangling(target):
    """Two qutrits, with no measurement."""
    builder = qc.CircuitBuilder([3, 3]).add(qc.gates.rotation(3, (0, 1), 1.0, 0.4), 0)
    builder.add(qc.gates.cz(3), 0, 1).add(qc.gates.s(3), 1)
    builder.add(qc.gates.rotation(3, (0, 1), 1.0, 2.1), 1)
    return qc.compile(builder.build(), qc.load_target(target))


@cache
def feed_forward(target):
    """A measurement of permuted levels, branches that overlap in time, a reset and a last gate."""
    builder = qc.CircuitBuilder([3, 3]).add(qc.gates.x(3), 0).measure(0, "c[0]#2")
    builder.add(qc.gates.x(3), 1, when={"c[0]#2": 1})
    builder.add(qc.gates.rotation(3, (0, 1), 1.0, 0.4), 1, when={"c[0]#2": 2})
    builder.add(qc.gates.z(3), 1, when={"c[0]#2": 0}).reset(0)
    builder.add(qc.gates.rotation(3, (0, 1), 1.0, 2.1), 1)
    return qc.compile(builder.build(), qc.load_target(target))


@cache
def branching(target):
    """Entanglers in two branches that overlap in time, and start apart."""
    builder = qc.CircuitBuilder([3, 3]).add(qc.gates.x(3), 0).measure(0, "c[0]#2")
    builder.add(qc.gates.cz(3), 0, 1, when={"c[0]#2": 1})
    builder.add(qc.gates.rotation(3, (0, 1), 1.0, 0.4), 1, when={"c[0]#2": 2})
    builder.add(qc.gates.cz(3), 0, 1, when={"c[0]#2": 2})
    builder.add(qc.gates.rotation(3, (0, 1), 1.0, 2.1), 1)
    return qc.compile(builder.build(), qc.load_target(target))


@cache
def fused(target):
    """Fused Fourier gates among virtual phases, of which one is conditional."""
    builder = qc.CircuitBuilder([3, 3]).add(qc.gates.fourier(3), 0).measure(0, "c[0]#2")
    builder.add(qc.gates.fourier(3), 1, when={"c[0]#2": 1}).add(qc.gates.t(3), 1)
    return qc.compile(builder.add(qc.gates.fourier(3), 1).build(), qc.load_target(target))


def hostile(conditions=True):
    """Qubits whose every name is awkward. Record i reads i % 2."""
    builder = qc.CircuitBuilder([2] * len(HOSTILE), names=HOSTILE)
    for wire, key in enumerate(HOSTILE):
        if wire % 2:
            builder.add(qc.gates.x(2), wire, when={HOSTILE[wire - 1]: 0} if conditions else None)
        builder.measure(wire, key)
    target = qc.load_target("transmon-grid", changes={"name": HOSTILE[1]})
    return builder.build(HOSTILE[1]), target
