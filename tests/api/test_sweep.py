import csv
import itertools
import json
import os
import signal
import threading
import time

import numpy as np
import pytest
from scipy.stats import binom

import qudit_compiler as qc
from qudit_compiler.api import sweeping
from qudit_compiler.report.sweep import fits, table
from tests.helpers import PAIR

OPTIONS = {
    "noise": [f"gates:{p}" for p in (0.002, 0.005, 0.01, 0.02)],
    "rounds": [1, 2, 3],
    "engine": "frames",
    "shots": 3000,
}
CLUSTER = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    qc.sweep(["surface-3"], out=folder, workers=1, **OPTIONS)
    return (folder / "sweep.csv").read_bytes()


def after_the_first_point(folder, action):
    """Acts while the sweep is under way, and notes how many points were saved by then."""
    saved = []

    def watch():
        for _ in range(12_000):
            if count := len(list(folder.glob("points/*.json"))):
                saved.append(count)
                return action()
            time.sleep(0.005)
        return None

    threading.Thread(target=watch, daemon=True).start()
    return saved


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_result(tmp_path, local):
    LocalCluster = pytest.importorskip("distributed").LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, **CLUSTER) as cluster:
        victim = cluster.workers[0].pid
        saved = after_the_first_point(tmp_path, lambda: os.kill(victim, signal.SIGKILL))
        qc.sweep(["surface-3"], out=tmp_path, scheduler=cluster.scheduler_address, **OPTIONS)
    assert saved[0] < 12
    assert (tmp_path / "sweep.csv").read_bytes() == local


@pytest.mark.slow
def test_local_workers_that_are_lost_are_replaced(tmp_path, local):
    psutil = pytest.importorskip("psutil")

    def kill_one():
        children = psutil.Process().children()
        next(child for child in children if "popen_loky" in " ".join(child.cmdline())).kill()

    saved = after_the_first_point(tmp_path, kill_one)
    qc.sweep(["surface-3"], out=tmp_path, workers=2, **OPTIONS)
    assert saved[0] < 12
    assert (tmp_path / "sweep.csv").read_bytes() == local


@pytest.mark.slow
def test_an_interrupted_sweep_goes_on_where_it_stopped(tmp_path, monkeypatch, local):
    write, written = sweeping.storage.write_file, []

    def interrupt_the_fifth(path, data):
        written.append(path)
        if len(written) == 5:
            raise KeyboardInterrupt
        write(path, data)

    monkeypatch.setattr(sweeping.storage, "write_file", interrupt_the_fifth)
    with pytest.raises(KeyboardInterrupt):
        qc.sweep(["surface-3"], out=tmp_path, **OPTIONS)
    written[0].write_bytes(written[0].read_bytes()[:50])
    qc.sweep(["surface-3"], out=tmp_path, **OPTIONS)
    assert len(written) == 5 + 9
    assert (tmp_path / "sweep.csv").read_bytes() == local


def test_a_name_stays_text(tmp_path):
    (tmp_path / "c.toml").write_text(
        'name = "=SUM(A1), \\"$x^$\\"\\n<b>"\ndimension = 2\nstabilizers = ["ZZI", "IZZ"]'
    )
    result = qc.sweep([tmp_path / "c.toml"], noise=["gates:0.01", "gates:0.02"], out=tmp_path)
    assert not result["break_even"]
    with (tmp_path / "sweep.csv").open(newline="") as file:
        assert [row["code"] for row in csv.DictReader(file)] == ['\'=SUM(A1), "$x^$"\n<b>'] * 2
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_noise_scale_and_a_field_of_the_target(tmp_path):
    vary = {"every_site.readout_ns": [100, 2000]}
    rows = qc.sweep(
        ["bit-flip"], ["transmon-line"], scales=[0.1, 0.2], vary=vary, out=tmp_path, shots=500
    )["rows"]
    errors = {(row["scale"], row["every_site.readout_ns"]): 1 - row["fidelity"] for row in rows}
    assert errors[0.2, 2000] / errors[0.1, 2000] == pytest.approx(2, rel=0.1)
    assert errors[0.1, 2000] > 2 * errors[0.1, 100]
    with pytest.raises(qc.InputError, match="did you mean 'readout_ns'"):
        qc.sweep(["bit-flip"], ["transmon-line"], vary={"every_site.readout_n": [1]}, out=tmp_path)


def test_the_break_even_point_of_the_five_qubit_code(tmp_path):
    """It is 0.1376 under depolarising noise, from the code's weight enumerator."""
    result = qc.sweep(
        ["five-qubit"], noise=["depolarising:0.12", "depolarising:0.15"], out=tmp_path
    )
    assert [row["breaks_even"] for row in result["rows"]] == [True, False]
    assert result["break_even"][0]["value"] == pytest.approx(0.1376, abs=0.003)


def test_the_gains_of_repetition_codes_are_those_of_a_majority(tmp_path):
    codes = [f"repetition-{n}" for n in (3, 5, 7)]
    result = qc.sweep([*codes, "steane"], noise=["shift:0.1"], out=tmp_path, workers=1)
    errors = [binom.sf(n // 2, n, 0.1) for n in (3, 5, 7)]
    exact, sampled = result["gains"]
    assert exact["value"] == pytest.approx(errors[0] / errors[1])
    assert sampled["interval_95"][0] < errors[1] / errors[2] < sampled["interval_95"][1] < 3.6
    assert [row["distance"] for row in result["rows"]] == [3, 5, 7, None]
    assert result["thresholds"] == []


@pytest.mark.parametrize("noise", ["gates", "shift"])
def test_the_interval_of_a_threshold_holds_the_true_one(noise):
    rng, found = np.random.default_rng(0), []
    for _ in range(40):
        labels, results = [], []
        for size, p in itertools.product((5, 7, 9), (0.004, 0.007, 0.008, 0.009, 0.01, 0.012)):
            x = np.log(p / 0.0085) * size ** (1 / 1.4)
            error = (
                0.1 * np.exp(x - 0.05 * x * x + rng.normal(0, 0.03)) / size ** (noise == "gates")
            )
            memory = {
                "steady_error_per_round": error,
                "steady_interval_95": [error / 1.06, error * 1.06],
            }
            labels.append({"code": str(size), "noise": f"{noise}:{p}"})
            fidelity = {"value": 1, "stderr": 0, "engine": "frames", "shots": 1}
            results.append(
                {
                    "fidelity": fidelity,
                    "memory": memory,
                    "counts": {"entanglers": 0},
                    "duration_ns": 0,
                }
            )
        families = {str(size): {"family": "N", "distance": size} for size in (5, 7, 9)}
        document = fits.summarise(labels, results, families)
        (threshold,) = document["thresholds"]
        found.append([*threshold["interval_95"], threshold["nu"]])
    low, high, nu = np.transpose(found)
    assert ((low < 0.0085) & (high > 0.0085)).mean() >= 0.9
    assert np.median(high / low) < 1.15
    assert np.median(nu) == pytest.approx(1.4, rel=0.15)
    assert "N has its threshold at p = 0.008" in table.sweep_text(document | {"rows": []})


@pytest.mark.slow
def test_a_threshold_between_two_far_points_is_known_only_so_well(tmp_path):
    """A majority fails as often at any size if half of the bits flip."""
    noise = ["shift:0.3", "shift:0.6"]
    result = qc.sweep(["repetition-3", "repetition-5"], noise=noise, out=tmp_path, workers=1)
    assert [found["interval_95"] for found in result["thresholds"]] == [[0.3, 0.6]]


@pytest.mark.parametrize("fault", ["no workers", "lost"])
def test_a_cluster_that_fails_ends_the_sweep_with_its_points_saved(fault, tmp_path, monkeypatch):
    LocalCluster = pytest.importorskip("distributed").LocalCluster
    monkeypatch.setattr("qudit_compiler.support.cluster._NO_WORKERS_S", 0.5)
    write = sweeping.storage.write_file

    def fail_after_the_first(path, data):
        write(path, data)
        if path.parent.name == "points" and len(list(path.parent.iterdir())) == 1:
            cluster.sync(cluster.workers[0].close)
            if fault == "lost":
                cluster.sync(cluster.scheduler.close)

    monkeypatch.setattr(sweeping.storage, "write_file", fail_after_the_first)
    with (
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "1s"}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **CLUSTER
        ) as cluster,
        pytest.raises(qc.InputError, match=f"scheduler at .* {fault}") as caught,
    ):
        qc.sweep(["surface-3"], out=tmp_path, scheduler=cluster.scheduler_address, **OPTIONS)
    assert f" {len(list(tmp_path.glob('points/*')))} of 12 points are saved" in str(caught.value)


def test_an_interrupt_says_what_is_saved(tmp_path, monkeypatch):
    def interrupted(function, jobs, _):
        key, job = next(iter(jobs.items()))
        yield key, function(job)
        raise KeyboardInterrupt

    monkeypatch.setattr(sweeping, "run_locally", interrupted)
    with pytest.raises(KeyboardInterrupt, match="1 of 2 points are saved"):
        qc.sweep(["bit-flip"], noise=["shift:0.1", "shift:0.2"], out=tmp_path)
    assert len(list(tmp_path.glob("points/*"))) == 1


@pytest.mark.slow
def test_a_point_that_kills_its_workers_costs_no_other(tmp_path):
    from qudit_compiler.support.cluster import WorkersLost, run_on_cluster

    LocalCluster = pytest.importorskip("distributed").LocalCluster
    jobs, found = {f"job {n}": n for n in (0, signal.SIGKILL, 0.0)}, {}
    with (
        LocalCluster(
            1, threads_per_worker=1, scheduler_kwargs={"allowed_failures": 1}, **CLUSTER
        ) as cluster,
        pytest.raises(WorkersLost, match="with 9 killed its worker"),
    ):
        found.update(
            run_on_cluster(lambda n: os.kill(os.getpid(), int(n)), jobs, cluster.scheduler_address)
        )
    assert list(found) == ["job 0", "job 0.0"]


@pytest.fixture
def unsimulated(monkeypatch):
    """Give each point a made-up result, which on a target is worse if its readout is slow."""

    def gather(points, *_):
        results = {}
        for key, point in points.items():
            error = 0.1 if point.target and point.target["site"][0]["readout_ns"] > 900 else 0.001
            memory = {"logical_error_per_round": error, "bare_error_per_round": 0.01}
            results[key] = {
                "fidelity": {"value": 1 - error, "stderr": 0, "engine": "exact", "shots": 0},
                "memory": memory | {"interval_95": [error, error]},
                "counts": {"entanglers": 4},
                "duration_ns": 1,
            }
        return results

    monkeypatch.setattr(sweeping, "_gather", gather)
    monkeypatch.setattr(table, "plot", lambda document: b"")


@pytest.mark.usefixtures("unsimulated")
def test_targets_of_one_name_are_curves_of_their_own(tmp_path):
    fast, slow, third = (
        qc.load_target("transmon-line", changes={"name": name, "every_site.readout_ns": time})
        for name, time in (("lab", 100), ("lab", 1000), ("lab #2", 200))
    )
    result = qc.sweep(["bit-flip"], [fast, slow, fast, third], scales=[0.5, 1], out=tmp_path)
    assert [row["target"] for row in result["rows"][::2]] == ["lab #1", "lab #3", "lab #2"]
    assert result["break_even"] == []
    assert "lab #3" in table.sweep_text(result)
    assert "lab #3" in (tmp_path / "sweep.csv").read_text()


@pytest.mark.usefixtures("unsimulated")
def test_codes_of_one_name_are_told_apart_and_repeats_count_once(tmp_path):
    paths = [tmp_path / folder / "mine.txt" for folder in "ab"]
    for path, checks in zip(paths, ("ZZI\nIZZ\n", "XXI\nIXX\n"), strict=True):
        path.parent.mkdir()
        path.write_text(checks)
    noise = ["shift:0.1", "shift:0.10", "shift:0.1"]
    codes = [qc.load_code(path, dimension=2) for path in (*paths, paths[0])]
    rows = qc.sweep(codes, noise=noise, rounds=[1, 1], out=tmp_path / "out")["rows"]
    assert [(row["code"], row["family"]) for row in rows] == [("mine #1", None), ("mine #2", None)]


def test_single_values_and_arrays_give_the_points_that_lists_give(tmp_path, monkeypatch):
    class Planned(Exception):
        pass

    def stop(points, *_):
        raise Planned({key: json.dumps(point.label) for key, point in points.items()})

    def planned(*arguments, **options):
        with pytest.raises(Planned) as raised:
            qc.sweep(*arguments, out=tmp_path, **options)
        return raised.value.args[0]

    monkeypatch.setattr(sweeping, "_gather", stop)
    code, target = qc.load_code("bit-flip"), qc.load_target(PAIR)
    usual = planned([code], [target], rounds=[3], scales=[2], vary={"feedback_ns": [8]}, shots=9)
    for each in (target, target.fields(), str(PAIR)):
        assert planned(code, each, rounds=3, scales=2, vary={"feedback_ns": 8}, shots=9) == usual
    arrays = {"rounds": np.array([3]), "scales": np.array([2]), "shots": np.int64(9)}
    assert planned("bit-flip", PAIR, vary={"feedback_ns": np.array([8])}, **arrays) == usual
    assert planned(code, noise="gates:0.01") == planned([code], noise=["gates:0.01"])
