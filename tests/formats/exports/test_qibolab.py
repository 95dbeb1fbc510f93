import json
import warnings

import numpy as np
import pytest

import qudit_compiler as qc
from tests.formats.exports.test_ports import port_names, signal
from tests.helpers import PAIR, haar, transmons

qibolab = pytest.importorskip("qibolab")
pytestmark = pytest.mark.filterwarnings("ignore::qudit_compiler.Notice")  # `exported` returns them
gates = qc.gates
FOR_RACKS = {"dt_ns": 1.0, "granularity": 4, "min_samples": 16}


def exported(program, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sequence = program.export("qibolab", **options)
    return sequence, " ".join(str(each.message) for each in caught)


def emulator(site, folder, natives=None, with_12=True):
    """Return a platform with one transmon of five levels, which saves its final state."""
    from qibolab.instruments import emulator

    f01, alpha, rabi = (1e9 * site[f"{k}_ghz"] for k in ("frequency", "anharmonicity", "max_drive"))
    transmon = {"frequency": f01, "anharmonicity": alpha, "t1": {(0, 1): 1e3 * site["t1_us"][0]}}
    configs = {
        "0/drive": emulator.DriveEmulatorConfig(frequency=f01, rabi_frequency=rabi),
        "0/drive12": emulator.DriveEmulatorConfig(frequency=f01 + alpha, rabi_frequency=rabi),
        "0/acquisition": qibolab.AcquisitionConfig(delay=0, smearing=0),
        "hamiltonian": emulator.HamiltonianConfig(transmon_levels=5, qubits={0: transmon}),
    }
    channels = {name: qibolab.IqChannel() for name in ("0/drive", "0/drive12")}
    channels["0/acquisition"] = qibolab.AcquisitionChannel()
    controller = emulator.EmulatorController(
        address="none", channels=channels, sampling_rate_=2, save_dir=folder
    )
    gates = qibolab.Parameters(native_gates={"single_qubit": {0: natives or {}}})
    qubit = qibolab.Qubit.default(0, drive_extra={(1, 2): "0/drive12"} if with_12 else {})
    parameters = gates.model_copy(update={"configs": configs})
    return qibolab.Platform("emulator", parameters, {"emulator": controller}, {0: qubit})


def one_qutrit(*matrices, **changes):
    builder = qc.CircuitBuilder([3])
    for gate in matrices:
        builder.add(gate, 0).barrier(0)
    return qc.compile(builder.measure(0, "m").build(), transmons(1, **changes))


def flat(duration, amplitude):
    return qibolab.Pulse(duration=duration, amplitude=amplitude, envelope=qibolab.Rectangular())


@pytest.mark.parametrize(
    ("played", "dt_ns"),
    [
        ([gates.matrix(haar(3, 1), [3]), gates.matrix(haar(3, 2), [3])], 0.5),
        ([gates.fourier(3)] * 2, 0.5),
        ([gates.fourier(3), gates.matrix(haar(3, 2), [3])], 1.0),
    ],
    ids=["rotations", "fused", "each sample twice"],
)
def test_the_emulator_gives_our_populations(played, dt_ns, tmp_path):
    pytest.importorskip("qutip")  # the emulator needs it, and the extra `qibolab` does not
    program = one_qutrit(*played, dt_ns=dt_ns)
    platform = emulator(program.target.fields()["site"][0], tmp_path / "states")
    sequence, notices = exported(program, platform=platform)
    assert "frequenc" not in notices
    assert {"0/drive", "0/drive12"} < sequence.channels
    platform.execute([sequence], nshots=1)
    (state,) = np.load(next(tmp_path.glob("states/*/*.npz")))["results"]
    (values,) = (op["values"] for op in program.export("native")["ops"] if op["op"] == "measure")
    ideal = np.abs((played[1].matrix @ played[0].matrix)[:, 0]) ** 2
    assert np.diag(state).real[:3] == pytest.approx(ideal[values], abs=0.005)
    fields = program.target.fields()
    fields["site"][0]["readout"] = np.eye(3).tolist()
    program.save(tmp_path / "run")
    levels = qc.sample(qc.load_program(tmp_path / "run", target=qc.load_target(fields)), 50_000)
    ours = np.bincount(levels["m"], minlength=3)[:3] / 50_000
    assert np.diag(state).real[:3] == pytest.approx(ours, abs=0.01)


def bell_pair(changes=FOR_RACKS):
    builder = qc.CircuitBuilder([3, 3]).add(gates.fourier(3), 0).add(gates.csum(3), 0, 1)
    builder.measure(1, "z").measure(0, "a").add(gates.fourier(3), 1).measure(1, "b")
    return qc.compile(builder.build(), qc.load_target(PAIR, changes=changes))


def test_the_file_gives_our_signals_in_a_rack_s_convention(tmp_path):
    from qibolab._core.pulses.modulation import rotate  # as the drivers apply a phase

    program = bell_pair({})
    program.save(tmp_path, exports=["qibolab"])
    document, schedule = (
        json.loads((tmp_path / "qibolab.json").read_text()),
        program.export("schedule"),
    )
    sequence, rate = qibolab.PulseSequence.load(document["sequence"]), document["sampling_rate_ghz"]
    assert sequence == exported(program)[0]
    times, emitted = np.arange(schedule["duration"]) / rate, {}
    for channel in sequence.channels - {"0/acquisition", "1/acquisition"}:
        hertz, first = document["updates"][0].get(channel, {"frequency": 0})["frequency"], 0
        owner, kind = channel.split("/")
        port = owner if "coupler" in owner else f"{kind.removesuffix('12')}_{owner}"
        for element in sequence.channel(channel):
            during = slice(first, first := first + round(element.duration * rate))
            if element.kind == "pulse":
                i, q = rotate(element.envelopes(rate), element.relative_phase)
                angle = 2e-9 * np.pi * hertz * times[during]
                wave = emitted.setdefault(port, np.zeros(len(times)))
                wave[during] += i * np.cos(angle) - q * np.sin(angle)
    assert {"drive_0", "drive_1", "coupler_0_1"} <= emitted.keys()
    for port in port_names(schedule):
        assert np.abs(emitted.get(port, 0) - signal(schedule, port, times)).max() < 1e-5
    measures = [op for op in program.export("native")["ops"] if op["op"] == "measure"]
    assert document["records"] == [op["key"] for op in measures]
    channels = [channel for channel, _ in sequence.acquisitions]
    assert channels == [f"{op['sites'][0]}/acquisition" for op in measures]
    for step in (step for step in schedule["instructions"] if step["op"] == "acquire"):
        channel, readout = sequence.acquisitions[document["records"].index(step["key"])]
        elements = list(sequence.channel(channel))
        before = elements[: [each.id for each in elements].index(readout.id)]
        assert sum(each.duration for each in before) == step["start"] / rate


def test_a_platform_gives_its_channels_and_its_measurement():
    from qibolab.instruments.dummy import create_dummy

    platform = create_dummy()  # its qubits 1 and 2 have a coupler
    times = {"every_site": {"readout_ns": 2500}}
    target = qc.load_target("transmon-line", changes=FOR_RACKS | times)
    couplers = [
        each | {"broken": [*each["sites"]] != [1, 2]} for each in target.fields()["coupler"]
    ]
    target = qc.load_target(target.fields() | {"coupler": couplers})
    builder = qc.CircuitBuilder([2, 2]).add(gates.fourier(2), 0).add(gates.csum(2), 0, 1)
    builder.measure(0, "a").measure(1, "b").detector({"a": 1, "b": 1})
    program = qc.compile(builder.build(), target)
    sequence, notices = exported(program, platform=platform)
    assert {"1/drive", "2/drive", "coupler_1/flux"} < sequence.channels
    (_, native), *_ = platform.natives.single_qubit[1].MZ
    assert native.probe in [each.probe for _, each in sequence.acquisitions]
    assert "'1/drive': {'frequency': 5757000000.0}" in notices
    for step in program.export("schedule")["instructions"]:
        if step["op"] == "acquire":
            *before, _ = sequence.channel(f"{step['sites'][0]}/acquisition")
            assert sum(each.duration for each in before) == step["start"]
    assert "real line is not" in notices
    assert "1 GSa/s" not in notices
    results = platform.execute([sequence], nshots=30)
    table = np.column_stack([results[each.id] for _, each in sequence.acquisitions])
    assert qc.decode(program, table).data["shots"] == 30


def test_what_a_platform_would_play_otherwise_is_named(tmp_path):
    program = one_qutrit(gates.fourier(3))
    site = program.target.fields()["site"][0]

    def notices(natives):
        return exported(program, platform=emulator(site, None, natives))[1]

    assert "Rabi" not in notices({"RX": [("0/drive", flat(20, 0.25))]})
    assert "Rabi frequency of 0.05 GHz" in notices({"RX": [("0/drive", flat(20, 0.5))]})
    assert "Rabi frequency of 0.2 GHz" in notices({"RX90": [("0/drive", flat(10, 0.125))]})
    assert "no MZ" in notices({})
    assert "only two levels" in notices({})
    assert all(words in exported(program)[1] for words in ("other sign of Q", "dt_ns = 1"))
    with pytest.raises(qc.InputError, match="measurement of site 0 lasts 900 ns"):
        notices({"MZ": [("0/acquisition", qibolab.Readout.from_probe(flat(900, 0.1)))]})
    without_12 = emulator(site, None, with_12=False)
    with pytest.raises(qc.InputError, match=r"no channel for the frame q0_12 at 5\.174 GHz"):
        program.export("qibolab", platform=without_12)
    sequence, _ = exported(program, platform=without_12, channels={"q0_12": "0/drive12"})
    assert "0/drive12" in sequence.channels
    with pytest.raises(qc.InputError, match="only one frequency"):
        program.export("qibolab", channels={"q0_12": "0/drive"})
    without_12.instruments["emulator"].sampling_rate = 1
    with pytest.raises(qc.InputError, match="sample every 1 ns"):
        program.export("qibolab", platform=without_12, channels={"q0_12": "0/drive12"})


def test_conditions_are_refused_and_resets_get_a_notice():
    builder = qc.CircuitBuilder([2]).add(gates.fourier(2), 0).measure(0, "m")
    target = qc.load_target(PAIR)
    builder.reset(0).add(gates.fourier(2), 0)
    assert "--resets never" in exported(qc.compile(builder.build(), target))[1]
    with pytest.raises(qc.InputError, match="--recovery frame"):
        qc.compile(builder.add(gates.x(2), 0, when={"m": 1}).build(), target).export("qibolab")
