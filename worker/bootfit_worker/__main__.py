"""python -m bootfit_worker PROCESSES"""

import os
import sys

if __name__ == "__main__":
    # Set before numpy loads. Processes fill the cores already, and BLAS's sums depend on its thread count.
    for library in ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
        os.environ[f"{library}_THREADS"] = "1"

    from bootfit_store.settings import Settings
    from bootfit_worker.app import run

    run(Settings.from_environment(), int(sys.argv[1]))
