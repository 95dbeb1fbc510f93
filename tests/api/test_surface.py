"""Nothing public may disappear. To add to the list: python -m tests.api.test_surface"""

import inspect
from pathlib import Path

import typer

import qudit_compiler as qc
from qudit_compiler.cli import describing, running, shots  # noqa: F401
from qudit_compiler.cli.options import app

LIST = Path(__file__).with_name("surface.txt")
MEMBERS = {
    "Circuit": "wires ops name",
    "CircuitBuilder": "__init__ add measure reset barrier delay detector observable build",
    "Code": "name n k dimension describe codewords knill_laflamme part encode decode "
    "syndrome logical_operators correct cycle memory",
    "DecodedShots": "data save kept failed observables detection_events save_detection_events",
    "Decoder": "__init__ decode",
    "ErrorModel": "dimension detectors observables mechanisms",
    "Gate": "name dimensions matrix inverse power controlled",
    "Op": "kind wires gate key when duration_ns",
    "Program": "name target method counts duration_ns save export figure",
    "Report": "program fidelity stderr data save figure",
    "ShotReport": "data save",
    "Target": "name platform entangler fields",
}


def parameters(name, function):
    """A parameter that can be given by position keeps its position."""
    for index, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{index}:"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({position}{parameter.name}{default})"


def surface():
    things = {name: getattr(qc, name) for name in qc.__all__}
    things |= {f"gates.{name}": getattr(qc.gates, name) for name in qc.gates.__all__}
    for owner, members in MEMBERS.items():
        fields = {
            *getattr(things[owner], "__dataclass_fields__", ()),
            *getattr(things[owner], "model_fields", ()),
        }
        things |= {
            f"{owner}.{m}": None if m in fields else getattr(things[owner], m)
            for m in members.split()
        }
    for name, thing in things.items():
        yield name
        if inspect.isfunction(inspect.unwrap(thing)):
            yield from parameters(name, thing)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"qudit-compiler {name}"
        yield from (
            f"qudit-compiler {name} {flag}"
            for p in command.params
            for flag in p.opts
            if flag[0] == "-"
        )


def test_the_list_and_the_product_agree():
    listed, found = set(LIST.read_text().splitlines()), set(surface())
    assert not listed - found, "this was public and must keep working"
    assert not found - listed, "add this to surface.txt, knowing that it can never be removed"


def test_the_package_exports_what_the_api_has():
    assert qc.__all__ == __import__("qudit_compiler.api").api.__all__


if __name__ == "__main__":
    LIST.write_text("\n".join(sorted({*surface(), *LIST.read_text().splitlines()})) + "\n")
