import os
from functools import partial

import pytest

import ratelaw
from ratelaw.runtime.workers import open_workers


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_threads_keep_the_order_and_pass_errors_on():
    with open_workers(3) as workers:
        assert workers.count == 3 and workers.map(partial(pow, 2), range(9)) == [2**k for k in range(9)]
        with pytest.raises(ValueError, match="mine"):
            workers.map(int, ["1", "mine"])


def test_a_cluster_gives_the_results_of_threads(client, pinene):
    remote, local = (
        ratelaw.fit(pinene, workers=workers, max_evaluations=1500)
        for workers in (client.scheduler.address, 1)
    )
    assert remote.x.tolist() == local.x.tolist() and remote.evaluations == local.evaluations
    remote, local = (
        ratelaw.ensemble(pinene, workers=workers, max_evaluations=100) for workers in (client, 1)
    )
    assert remote.objectives.equals(local.objectives)


def test_a_killed_worker_costs_only_its_task(client, tmp_path):
    caller, mark = os.getpid(), tmp_path / "killed"

    def function(x):
        if os.getpid() != caller and x[0] > 0.9 and not mark.exists():
            mark.touch()
            os._exit(1)
        return (x[0] - 0.3) ** 2

    remote, local = (ratelaw.minimize(function, [0], [1], "dops", 0, 120, workers=w) for w in (client, 1))
    assert mark.exists() and remote.x.tolist() == local.x.tolist()


def test_a_task_that_kills_every_worker_gives_a_message(client):
    with pytest.raises(ratelaw.RatelawError, match="died on the same task"), open_workers(client) as workers:
        workers.map(os._exit, [1])
