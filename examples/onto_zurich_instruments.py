"""Does the five-qutrit encoder fit on Zurich Instruments' controllers? Needs the extra `laboneq`.

It maps the export to a made-up rack and compiles it there, with no instrument attached. To try your
own program, name its laboneq.json.
"""

import sys

from laboneq.dsl.device import create_connection
from laboneq.serializers import load
from laboneq.simple import (
    HDAWG,
    PQSC,
    SHFQA,
    SHFSG,
    DeviceSetup,
    ModulationType,
    Oscillator,
    Session,
)

import qudit_compiler as qc

# For each kind of port: the instrument, its options, its channels, and their outputs.
INSTRUMENTS = {
    "drive": (SHFSG, "SHFSG4", 4, "SGCHANNELS/{}/OUTPUT"),
    "flux": (HDAWG, "HDAWG8/MF/ME", 8, "SIGOUTS/{}"),
    "readout": (SHFQA, "SHFQA4", 4, "QACHANNELS/{}/OUTPUT"),
}


def wire_up(experiment):
    """Gives each port a channel of its own. A signal is named `port.frame`."""
    setup, ports = DeviceSetup("rack"), {kind: [] for kind in INSTRUMENTS}
    setup.add_dataserver(host="localhost", port="8004")
    setup.add_instruments(PQSC("pqsc", address="dev10000"))
    for uid, signal in experiment.signals.items():
        port, frame = uid.split(".")
        is_readout = frame.endswith(("_measure", "_acquire"))
        kind = "readout" if is_readout else "drive" if signal.local_oscillator else "flux"
        instrument, options, channels, output = INSTRUMENTS[kind]
        if is_new := port not in ports[kind]:
            ports[kind].append(port)
        box, channel = divmod(ports[kind].index(port), channels)
        if is_new and channel == 0:
            address = f"dev{12000 + len(setup.instruments)}"
            setup.add_instruments(
                instrument(f"{kind}_{box}", address=address, device_options=options)
            )
        socket = output.format(channel)
        socket = socket.replace("OUTPUT", "INPUT") if frame.endswith("_acquire") else socket
        setup.add_connections(
            f"{kind}_{box}", create_connection(to_signal=f"{port}/{frame}", ports=socket)
        )
        signal.map(setup.logical_signal_groups[port].logical_signals[frame])
        if is_readout:  # a target has no resonators: these stand for yours
            signal.local_oscillator = Oscillator(f"{port}.lo", frequency=7e9)
            signal.oscillator = Oscillator(
                f"{port}.tone", frequency=1e8, modulation_type=ModulationType.SOFTWARE
            )
    return setup


if __name__ == "__main__":
    if len(sys.argv) > 1:
        experiment = load(sys.argv[1])
    else:
        target = qc.load_target("transmon-line", changes={"granularity": 16, "min_samples": 32})
        experiment = qc.compile(qc.load_code("five-qutrit").encode(), target).export("laboneq")
    setup = wire_up(experiment)
    compiled = Session(setup, configure_logging=False).compile(experiment)
    print(f"{len(experiment.signals)} signals on", ", ".join(i.uid for i in setup.instruments))
    print(f"It compiles, and a shot takes {1e6 * compiled.estimated_runtime:.3g} µs")
