import pytest
from structures import TRIANGLE
from threadpoolctl import ThreadpoolController

import qmem
from qmem._backends.threads import one_blas_thread
from qmem_backends.superlu_solver import SuperLUSolver


@pytest.fixture
def threads():
    qmem.Simulation(TRIANGLE, (9, 11)).modes()  # loads every library that has a pool
    pools = ThreadpoolController().select(internal_api="openblas")
    with pools.limit(limits=2):
        if max((pool["num_threads"] for pool in pools.info()), default=1) < 2:
            pytest.skip("There is no threaded OpenBLAS.")
        yield lambda: max(pool["num_threads"] for pool in pools.info())


def test_a_search_runs_on_one_thread_and_gives_the_others_back(threads):
    seen = []

    class Failing(SuperLUSolver):
        def factorize(self, matrix, *, symmetric):
            seen.append(threads())
            raise RuntimeError

    with pytest.raises(qmem.QmemError):
        qmem.Simulation(TRIANGLE, (9, 11), qmem.Backend(linear_solver=Failing())).modes()
    assert (set(seen), threads()) == ({1}, 2)


def test_callers_that_overlap_leave_the_threads_as_they_were(threads):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == 1
    second.__exit__(None, None, None)
    assert threads() == 2
