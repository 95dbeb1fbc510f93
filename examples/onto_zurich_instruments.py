"""Does a qutrit memory run on Zurich Instruments' controllers? This needs the extra `laboneq`.

The script maps the export to a made-up rack, runs it in LabOne Q's emulation, and decodes the
results. For your own program, name its laboneq.json and a new file for the results.
"""

import itertools
import sys

from laboneq.dsl.device import create_connection
from laboneq.serializers import load, save
from laboneq.simple import (
    HDAWG,
    PQSC,
    SHFQA,
    SHFQC,
    SHFSG,
    DeviceSetup,
    ModulationType,
    Oscillator,
    Session,
)

import qudit_compiler as qc

# For each kind of port: its socket, its channels on the SHFQC, and the instruments for the rest.
KINDS = {
    "drive": ("SGCHANNELS/{}/OUTPUT", 6, SHFSG, "SHFSG8", 8),
    "flux": ("SIGOUTS/{}", 0, HDAWG, "HDAWG8/MF/ME", 8),
    "readout": ("QACHANNELS/{}/OUTPUT", 1, SHFQA, "SHFQA4", 4),
}


def free_sockets(setup, kind):
    """Yield an instrument and one of its sockets for each port, adding instruments as needed."""
    socket, on_shfqc, instrument, options, channels = KINDS[kind]
    yield from (("shfqc", socket.format(channel)) for channel in range(on_shfqc))
    for number in itertools.count():
        uid, address = f"{instrument.__name__.lower()}_{number}", 12000 + len(setup.instruments)
        setup.add_instruments(instrument(uid, address=f"dev{address}", device_options=options))
        yield from ((uid, socket.format(channel)) for channel in range(channels))


def wire_up(experiment):
    """Return a rack with one channel for each port. A signal is named `port.frame`.

    Drives take the outputs in their order, so the first two are paired, then the next two.
    """
    setup = DeviceSetup("rack")
    setup.add_dataserver(host="localhost", port="8004")
    setup.add_instruments(
        PQSC("pqsc", address="dev10000"),
        SHFQC("shfqc", address="dev12000", device_options="SHFQC/QC6CH/16W"),
    )
    sockets, wired = {kind: free_sockets(setup, kind) for kind in KINDS}, {}
    for uid, signal in experiment.signals.items():
        port, frame = uid.split(".")
        is_readout = frame.endswith(("_measure", "_acquire"))
        kind = "readout" if is_readout else "drive" if signal.local_oscillator else "flux"
        if port not in wired:
            wired[port] = next(sockets[kind])
        instrument, socket = wired[port]
        socket = socket.replace("OUTPUT", "INPUT") if frame.endswith("_acquire") else socket
        connection = create_connection(to_signal=f"{port}/{frame}", ports=socket)
        setup.add_connections(instrument, connection)
        signal.map(setup.logical_signal_groups[port].logical_signals[frame])
        if is_readout:  # a target has no resonators, so these stand for yours
            site = int(frame.partition("_")[0].removeprefix("q"))
            signal.local_oscillator = Oscillator(f"{port}.lo", frequency=7e9)
            signal.oscillator = Oscillator(
                f"{port}.tone_{site}",
                frequency=50e6 * (site % 8),
                modulation_type=ModulationType.SOFTWARE,
            )
    return setup


def run(experiment):
    """Return the results of a run with no instrument attached."""
    setup = wire_up(experiment)
    session = Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    compiled = session.compile(experiment)
    print(f"{len(experiment.signals)} signals on", ", ".join(i.uid for i in setup.instruments))
    print(f"It compiles, and the run takes {1e3 * compiled.estimated_runtime:.3g} ms")
    return session.run(compiled)


if __name__ == "__main__" and len(sys.argv) > 1:
    results = run(load(sys.argv[1]))
    if len(sys.argv) > 2:
        save(results, sys.argv[2])
elif __name__ == "__main__":
    one_feedline = {f"readout_{site}": "feedline" for site in range(5)}
    rack = {"granularity": 16, "min_samples": 32, "port_names": one_feedline}
    target = qc.load_target("transmon-line", changes=rack)
    program = qc.compile(qc.load_code("trit-flip").memory(3, basis="z"), target, resets="never")
    print(qc.decode(program, run(program.export("laboneq", shots=1000))))
