import os
import signal
import subprocess
import sys
import time

import pytest

import qudit_compiler as qc
from qudit_compiler.support import cache
from tests.helpers import PAIR

ALONE = {key: value for key, value in os.environ.items() if key != "QUDIT_COMPILER_WORKER"}
on_linux = pytest.mark.skipif(sys.platform != "linux" or os.cpu_count() == 1, reason="no forks")


def python(*words, **env):
    run = subprocess.run([sys.executable, *words], env=ALONE | env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run


@on_linux
def test_a_fork_gives_its_result_and_notices_and_leaves_errors_to_its_parent():
    run = python(
        "-c",
        """if True:
        import os
        from qudit_compiler.support.errors import notice
        from qudit_compiler.support.workers import meanwhile
        parent = os.getpid()
        with meanwhile(lambda: notice("a word") or os.getpid(), parallel=True) as result:
            assert result() != parent
        with meanwhile(lambda: os.getpid() == parent or os._exit(1), parallel=True) as result:
            assert result() is True
        with meanwhile(lambda: 1 / 0, parallel=True) as result:
            try:
                result()
            except ZeroDivisionError:
                print("raised")
        """,
    )
    assert (run.stdout, run.stderr.count("a word")) == ("raised\n", 1)
    assert "Traceback" not in run.stderr


@on_linux
@pytest.mark.slow
def test_forks_and_caches_change_no_byte(tmp_path):
    words = [
        "-m",
        "qudit_compiler",
        "verify",
        "five-qubit",
        "--part",
        "encode",
        "--target",
        "transmon-line",
    ]
    for name, env in (("cold", {}), ("warm", {}), ("alone", {"QUDIT_COMPILER_WORKER": "1"})):
        out, folder = tmp_path / name, str(tmp_path / "cache")
        python(*words, "--engine", "frames", "--out", out, QUDIT_COMPILER_CACHE=folder, **env)
    assert len({path.read_bytes() for path in tmp_path.glob("*/manifest.json")}) == 1


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="process groups")
@pytest.mark.parametrize("wait", [0.25, 0.8, 2.2])  # the imports, and the workers' own
def test_ctrl_c_prints_no_traceback(wait, tmp_path):
    words = "-m qudit_compiler sweep surface-7 --noise gates:0.01,0.02 --rounds 7 --shots 100000000"
    with subprocess.Popen(
        [sys.executable, *words.split(), "--out", tmp_path],
        env=ALONE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        time.sleep(wait)
        for _ in range(3):  # one that comes just as workers start is lost
            os.killpg(child.pid, signal.SIGINT)
            try:
                errors = child.communicate(timeout=10)[1]
                break
            except subprocess.TimeoutExpired:
                continue
    assert child.returncode in (130, -signal.SIGINT)
    assert errors in ("interrupted\n", "")


def test_numba_needs_no_cache_folder():
    """A function with no file has no place for its cache, as one in a read-only install."""
    from qudit_compiler.support.jit import compiled

    names = {}
    exec("def twice(x): return 2 * x", names)
    assert compiled(names["twice"])(4) == 8


def test_cached_channels_follow_the_target(tmp_path, monkeypatch):
    circuit = qc.CircuitBuilder([3]).add(qc.gates.fourier(3), 0).build()
    qc.compile(circuit, qc.load_target(PAIR)).save(tmp_path / "out")

    def fidelity(folder, **changes):
        monkeypatch.setenv("QUDIT_COMPILER_CACHE", str(tmp_path / folder))
        target = qc.load_target(PAIR, changes={f"site.0.{k}": v for k, v in changes.items()})
        return qc.verify(qc.load_program(tmp_path / "out", target=target), budget=False).fidelity

    first = fidelity("shared")
    for name, value in (("t1_us", [200, 100]), ("max_drive_ghz", 0.09)):
        assert first != fidelity("shared", **{name: value}) == fidelity(name, **{name: value})
    monkeypatch.setattr("qudit_compiler.pulse.integrator.Integrator._integrate", None)
    assert fidelity("shared") == first


def test_the_oldest_entries_make_room(tmp_path, monkeypatch):
    monkeypatch.setenv("QUDIT_COMPILER_CACHE", str(tmp_path))
    for age in range(5):
        before = set(tmp_path.glob("*/*"))
        cache.store("things", age, "x" * 40_000)
        (path,) = set(tmp_path.glob("*/*")) - before
        os.utime(path, (1000 - age,) * 2)
    cache.trim("things", 100_000)
    assert [cache.load("things", age) is not None for age in range(5)] == [True] * 2 + [False] * 3
