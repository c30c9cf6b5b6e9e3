"""python -m bootfit_worker PROCESSES"""

import gc
import os
import sys

if __name__ == "__main__":
    # Set before numpy loads. Processes fill the cores already, and BLAS's sums depend on its thread count.
    for library in ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
        os.environ[f"{library}_THREADS"] = "1"
    os.environ["C_FORCE_ROOT"] = "1"  # Celery fears pickles, and none is accepted
    gc.disable()  # imports make no garbage, and looking for it takes a fifth of the start

    from bootfit_store.settings import Settings
    from bootfit_worker.app import run

    run(Settings.from_environment(), int(sys.argv[1]))
