"""joblib's limits on cores reach both ways of spreading work."""

import threading
import time

import joblib
import numpy as np
import pytest

from groupedpanel import PanelError
from groupedpanel.runtime import count_threads, parallel_map, stoppable_map


def thread_name(*_):
    time.sleep(0.01)
    return threading.get_ident()


def threads_used(n_jobs=None):
    options = {"n_jobs": n_jobs, "progress": False, "label": ""}
    return [
        len(set(run(thread_name, range(12), **options))) for run in (parallel_map, stoppable_map)
    ]


@pytest.mark.parametrize("jobs", [1, 3])
def test_the_configured_number_is_the_default(jobs):
    with joblib.parallel_config(n_jobs=jobs):
        assert threads_used() == [jobs, jobs]
        assert threads_used(n_jobs=2) == [2, 2]


def test_the_count_of_cores_is_joblibs(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert threads_used() == threads_used(n_jobs=-1) == [1, 1]
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)  # which also reads a container's quota
    assert [count_threads(n) for n in (None, -2, -9, np.int64(8))] == [6, 5, 1, 8]


def test_a_joblib_worker_starts_no_threads_unless_asked():
    pool = joblib.Parallel(n_jobs=2, prefer="threads")
    assert pool(joblib.delayed(threads_used)(n) for n in (None, 2)) == [[1, 1], [2, 2]]


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all", np.ones(2), 10**30])
def test_refusals(n_jobs):
    with pytest.raises(PanelError, match="n_jobs"):
        count_threads(n_jobs)


def test_progress_must_be_a_flag():
    with pytest.raises(PanelError, match="progress must"):
        parallel_map(abs, [1], n_jobs=1, progress=np.ones(2), label="")


def test_a_dask_worker_starts_no_threads_unless_asked(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)

    def counts():
        unasked = count_threads(None)
        with joblib.parallel_config(n_jobs=3):
            return unasked, count_threads(None), count_threads(-1)

    cluster = {"processes": False, "protocol": "inproc", "dashboard_address": None, "n_workers": 1}
    with distributed.Client(**cluster, threads_per_worker=2) as client:
        assert client.submit(counts).result() == (1, 3, 6)
        with joblib.parallel_config(backend="dask"):
            assert joblib.Parallel(2)(joblib.delayed(counts)() for _ in "ab") == [(1, 3, 6)] * 2
            assert count_threads(None) == 6
