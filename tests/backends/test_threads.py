import os
import subprocess
import sys

import pytest
from references.structures import TRIANGLE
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


@pytest.mark.parametrize(("chosen", "milliseconds"), [({}, 0), ({"KMP_BLOCKTIME": "70"}, 70)])
def test_pardisos_idle_threads_sleep_unless_the_user_chooses(chosen, milliseconds):
    pytest.importorskip("qmem_backends.pardiso_solver")
    script = """
import os, threadpoolctl, qmem_backends._mkl
qmem_backends._mkl.max_threads()
for library in threadpoolctl.ThreadpoolController().select(prefix="libiomp").lib_controllers:
    print(library.dynlib.kmp_get_blocktime(), os.environ.get("KMP_BLOCKTIME"))
"""
    others = {name: value for name, value in os.environ.items() if not name.startswith(("KMP_", "OMP_", "MKL_"))}
    found = subprocess.run([sys.executable, "-c", script], env=others | chosen, capture_output=True, check=True)
    assert found.stdout.decode().split() == [str(milliseconds), str(chosen.get("KMP_BLOCKTIME"))]
