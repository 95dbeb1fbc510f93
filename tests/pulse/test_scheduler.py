import itertools
from collections import Counter

import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import QUIET, STILL, fixed, infidelity, ions, transmons


def timed(program):
    schedule = program.schedule.timetable
    rows = zip(schedule.ops, schedule.starts, schedule.lengths, strict=True)
    return [(op, start, start + length) for op, start, length in rows]


@pytest.fixture(scope="module", params=["transmon-line", "ions"])
def program(request):
    target = ions(5) if request.param == "ions" else qc.load_target(request.param)
    return qc.compile(qc.load_code("trit-flip").cycle(2), target)


def test_order_is_kept_and_only_exclusive_branches_overlap(program):
    overlaps = 0
    for (first, _, end), (second, start, _) in itertools.combinations(timed(program), 2):
        exclusive = any(dict(first.when).get(key, value) != value for key, value in second.when)
        if set(first.sites) & set(second.sites) or first.key in dict(second.when):
            assert exclusive or end <= start
            overlaps += end > start
    assert overlaps


def test_instructions_are_in_time_order_with_one_frame_a_transition(program):
    schedule = program.export("schedule")
    starts = [step["start"] for step in schedule["instructions"]]
    assert starts == sorted(starts)
    drives = [
        (*f["sites"], *f["levels"]) for f in schedule["frames"].values() if f["port"] == "drive"
    ]
    assert len(drives) == len(set(drives)) > 5


def test_a_site_stays_at_rest_until_it_is_needed():
    builder = qc.CircuitBuilder([3, 3], ancillas=[1]).add(qc.gates.fourier(3), 1)
    for _ in range(5):
        builder.add(qc.gates.fourier(3), 0).barrier(0)
    rows = timed(
        qc.compile(builder.add(qc.gates.cz(3), 0, 1).build(), qc.load_target("transmon-line"))
    )
    entangler = next(row for row in rows if row[0].kind == "cphase")
    busy = {
        site: [row for row in rows if row[0].sites == (site,) and row[0].is_pulse]
        for site in entangler[0].sites
    }
    ancilla, data = sorted(busy.values(), key=len)
    assert data[0][1] == 0 < ancilla[0][1]
    assert ancilla[0][2] == ancilla[1][1]
    assert ancilla[1][2] == data[-1][2] == entangler[1]


def test_ions_share_their_modes_and_their_readout():
    rows = timed(qc.compile(qc.load_code("trit-flip").correct(2), ions(5)))
    gates, lights = (
        [row[1:] for row in rows if row[0].kind in kinds] for kinds in (["ms"], ["detect", "reset"])
    )
    assert all(a[1] <= b[0] for a, b in itertools.pairwise(sorted(gates)))
    detections = sorted({row[1:] for row in rows if row[0].kind == "detect"})
    # Two detections of 500 us a round, and recooling before the next round's entanglers.
    assert [end - start for start, end in detections] == [1000, 6000, 1000, 1000]
    for start, end in lights:
        assert all(row[2] <= start or row[1] >= end for row in rows if row[0].is_pulse)


def test_a_site_rests_while_others_wait_for_feedback():
    builder = qc.CircuitBuilder([2] * 3, ancillas=[2]).measure(0, "m")
    builder.add(qc.gates.x(2), 1, when={"m": 1}).add(qc.gates.fourier(2), 2)
    program = qc.compile(builder.build(), qc.load_target("transmon-line"))
    ends = [end for op, _, end in timed(program) if op.kind == "r"]
    assert ends == [program.schedule.duration] * 2


def with_branches(taken, conditional):
    """Return a circuit that runs one of two branches and undoes it, or only that branch's gates."""
    h, cz = qc.gates.fourier(2), (qc.gates.cz(2), (0, 1))
    branches = [cz, (h, (0,))], [(h, (0,)), cz]
    builder = qc.CircuitBuilder([2, 2], ancillas=[0, 1])
    builder.add(qc.gates.x(2, taken), 0).measure(0, "m").reset(0).add(h, 0).add(h, 1).barrier()
    for value, branch in enumerate(branches):
        for gate, wires in branch if conditional or value == taken else ():
            builder.add(gate, *wires, when={"m": value} if conditional else None)
    builder.barrier()
    for gate, wires in reversed(branches[taken]):
        builder.add(gate, *wires)
    return builder.add(h, 0).add(h, 1).measure(0, "a").measure(1, "b").build()


@pytest.mark.parametrize(
    ("platform", "margin"), [("fixed coupling", 1.5e-3), ("idle ZZ", 1e-5), ("ions", 1e-5)]
)
def test_branches_that_share_their_time_each_run_as_they_would_alone(platform, margin, tmp_path):
    perfect = {"every_site.readout": np.eye(3).tolist(), "every_site.reset_error": 0}
    target = {
        "fixed coupling": fixed(2, **STILL, **perfect),
        "idle ZZ": transmons(
            2, slow=False, **STILL, **perfect, **{"every_coupler.idle_zz_khz": 400}
        ),
        "ions": ions(2, **QUIET),
    }[platform]
    for taken in range(2):
        alone, branched = (
            qc.compile(with_branches(taken, conditional), target, decoupling="none")
            for conditional in (False, True)
        )
        assert infidelity(branched) < infidelity(alone) + margin

    trims = branched.schedule.timetable.trims
    for trim, (op, start, end) in itertools.product(trims, timed(branched)):
        assert trim.when or not (op.when and trim.site in op.sites and start < trim.start < end)
    left = Counter()
    for trim in (trim for trim in trims if trim.when and trim.frame):
        left[trim.frame, trim.when] += trim.phases[0]
    assert bool(left) == (platform != "idle ZZ")
    assert all(abs(phase) < 1e-9 for phase in left.values())
    branched.save(tmp_path)
    assert qc.load_program(tmp_path).schedule.timetable.trims == trims
