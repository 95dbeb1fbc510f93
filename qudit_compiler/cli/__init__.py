"""This package is the command line. It only parses, and imports the rest when a command runs."""

from __future__ import annotations

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from typing import Any

from qudit_compiler.support.errors import InputError, Notice, printable
from qudit_compiler.support.workers import RARELY

_INTERRUPTED = 130  # the usual status after SIGINT


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with the status 0 if it succeeds.

    Bad input gives 2 with the cause, and Ctrl-C gives 130. If the reader of the output closes its
    pipe early, the command stops quietly with the status 1.
    """
    if arguments is None:
        _as_process()
    else:
        _run(arguments)


def _as_process() -> None:
    """Run the process's own command line, so that Ctrl-C unwinds it and ends its workers.

    A second Ctrl-C ends the process on the spot. Libraries may turn the interrupt into an error of
    their own, or meet it where it cannot be raised, as in a finaliser. No traceback is shown for
    either.
    """
    interrupts, usual_hook = list[KeyboardInterrupt](), sys.unraisablehook

    def interrupt(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        interrupts.append(KeyboardInterrupt())
        raise interrupts[-1]

    def unraisable(details: Any) -> None:
        if details.exc_type is KeyboardInterrupt:
            # Python has swallowed the interrupt. The signal now has its default action again, so
            # sending it once more ends the process.
            signal.raise_signal(signal.SIGINT)
        elif not interrupts:
            usual_hook(details)

    # If SIGINT is ignored, or has another handler, it is left as it is.
    listens = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads that we never use would spin
    # Garbage is collected less often, since each full collection walks every op made so far.
    gc.set_threshold(RARELY)
    atexit.register(gc.freeze)  # a last collection would take a third of a second
    try:
        if listens:
            sys.unraisablehook = unraisable
            signal.signal(signal.SIGINT, interrupt)
        _run(None)
    except BaseException:
        if listens:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        if not interrupts:
            raise
        notes = getattr(interrupts[0], "__notes__", [])
        print(printable(": ".join(["interrupted", *notes])), file=sys.stderr)
        sys.exit(_INTERRUPTED)


def _run(arguments: list[str] | None) -> None:
    """Run a command, and print each of its notices once and any error as one line."""
    from qudit_compiler.cli import describing, running, shots  # noqa: F401  (they add commands)
    from qudit_compiler.cli.options import app

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    shown: set[str] = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _tell("notice" if category is Notice else "warning", message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", Notice)
        try:
            try:
                app(arguments, prog_name="qudit-compiler")
            finally:
                print(end="", flush=True)  # a short output meets a closed pipe only here
        except InputError as error:
            _tell("error", error)
            sys.exit(2)
        except MemoryError:
            _tell("error", "the job does not fit in this machine's memory")
            sys.exit(2)
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            # Python flushes stdout at exit, which would otherwise raise the same error again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)  # as Typer does if the pipe breaks during the command


def _tell(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)
