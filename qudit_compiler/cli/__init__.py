"""The command line: argument parsing only. It imports the rest when a command runs."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Any

from qudit_compiler.cli import describing, running  # noqa: F401  (they register their commands)
from qudit_compiler.cli.options import app
from qudit_compiler.support.errors import InputError, Notice, printable
from qudit_compiler.support.workers import rare_collections


def main(arguments: list[str] | None = None) -> None:
    """Exit with status 0, or with 2 and the cause if the input is bad."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    shown: set[str] = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _tell("notice" if category is Notice else "warning", message)

    if arguments is None:  # the process ends with the command, and need not collect its garbage
        atexit.register(gc.freeze)
    with warnings.catch_warnings(), rare_collections():
        warnings.showwarning = show
        warnings.simplefilter("always", Notice)
        try:
            app(arguments, prog_name="qudit-compiler")
        except InputError as error:
            _tell("error", error)
            sys.exit(2)
        except MemoryError:
            _tell("error", "the job does not fit in this machine's memory")
            sys.exit(2)
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _tell(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)
