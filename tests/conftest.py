"""One thread for each test process, so that parallel workers do not compete."""

import os

# The libraries read these when they load, which may be later or in a subprocess.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[name] = "1"


def pytest_configure():
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)  # for those that a plugin has loaded already
