"""Branch and bound on a Dask scheduler and worker processes, all on loopback."""

import os

import pytest

import ratelaw
from ratelaw.runtime.collaborate import branching
from ratelaw.runtime.collaborate.bounding import bound_box
from ratelaw.runtime.collaborate.settings import Status

distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
BUDGET = {"max_boxes": 7, "max_time": 3600}


@pytest.fixture(scope="module")
def address():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="module")
def cubic(examples):
    return ratelaw.load(examples / "cubic-decay.kin")


def test_a_cluster_gives_the_certificate_of_threads(address, kin, tmp_path):
    (tmp_path / "data.csv").write_text("time,A\n1,0.4\n2,0.15\n")
    model = "parameter k, s in [0.1, 2]\nspecies A = s\nA -> @ k\nconstraint k * s <= 3\n"
    problem = kin(model + 'data "data.csv"\nnoise A ~ normal(0.02)')
    remote, local = (ratelaw.predict(problem, "A", time=3, workers=w, **BUDGET) for w in (address, 2))
    assert remote.certificate() == local.certificate()
    assert len(remote.boxes) > 2


def test_a_killed_worker_costs_only_its_box(address, cubic, tmp_path, monkeypatch):
    local, caller, log = ratelaw.consistency(cubic, workers=2, **BUDGET), os.getpid(), tmp_path / "begun"

    def fatal_once(dataset, goal, task):
        assert os.getpid() != caller
        with log.open("a") as file:
            print(task.number, file=file)
        if task.number == 3 and log.read_text().split().count("3") == 1:
            os._exit(1)
        return bound_box(dataset, goal, task)

    monkeypatch.setattr(branching, "bound_box", fatal_once)
    remote = ratelaw.consistency(cubic, workers=address, **BUDGET)
    assert remote.certificate() == local.certificate()
    # The worker may also have held the result of box 4, which runs beside box 3.
    assert "".join(sorted(log.read_text().split())) in ("01233456", "012334456")


def test_the_time_limit_holds_with_no_worker_left(cubic, monkeypatch):
    monkeypatch.setattr(branching, "OVERTIME", 0.1)
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        result = ratelaw.consistency(cubic, workers=cluster.scheduler_address, max_time=1)
    assert (result.status, result.verdict) == (Status.OUT_OF_TIME, "undecided")
    assert ratelaw.verify(result, cubic).valid
