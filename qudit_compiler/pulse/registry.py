"""The platforms. A new one is a subpackage and a line here."""

from qudit_compiler.pulse.ion import IonTarget
from qudit_compiler.pulse.platform import PulsedTarget
from qudit_compiler.pulse.transmon import TransmonTarget

PLATFORMS: dict[str, type[PulsedTarget]] = {
    "transmon": TransmonTarget,
    "ion": IonTarget,
}
