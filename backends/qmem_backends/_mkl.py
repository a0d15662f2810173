"""The MKL library that pypardiso installs. Importing this raises ImportError where there is none."""

import ctypes
import importlib.util
import os
import site
import sys
from pathlib import Path


def _load() -> ctypes.CDLL:
    """Look where pip and conda put MKL before asking pypardiso, whose search runs a compiler and walks the prefix."""
    if importlib.util.find_spec("pypardiso") is None:
        raise ModuleNotFoundError("No module named 'pypardiso'", name="pypardiso")
    try:
        if "PYPARDISO_MKL_RT" not in os.environ:
            for prefix in (sys.prefix, site.getuserbase()):
                for pattern in ("lib/libmkl_rt.so*", "Library/bin/mkl_rt*.dll"):
                    for path in sorted(Path(prefix).glob(pattern)):
                        return ctypes.CDLL(str(path))
        import pypardiso

        return pypardiso.ps.libmkl
    except OSError as error:
        raise ImportError(f"MKL cannot be loaded: {error}. Reinstall pypardiso, or use 'superlu'.") from error


_library = _load()

pardiso = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 16)(("pardiso_64", _library))
max_threads = ctypes.CFUNCTYPE(ctypes.c_int)(("MKL_Get_Max_Threads", _library))
set_local_threads = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("MKL_Set_Num_Threads_Local", _library))


def _start_without_spinning() -> None:
    """Start OpenMP with threads that sleep when idle. By default they spin for 0.2 s after each solve, and hold a core.

    The runtime reads the variable once, so it is set only meanwhile. The user's own choice stands.
    """
    if not {"KMP_BLOCKTIME", "OMP_WAIT_POLICY"} & set(os.environ):
        os.environ["KMP_BLOCKTIME"] = "0"
        try:
            max_threads()
        finally:
            os.environ.pop("KMP_BLOCKTIME", None)


_start_without_spinning()
