"""python -m bootfit_worker PROCESSES [GATE]

GATE is the descriptor of a pipe. The worker begins once its other end is closed.
"""

import gc
import os
import sys

from bootfit.machine import ONE_THREAD, loading

if __name__ == "__main__":
    os.environ.update(ONE_THREAD, C_FORCE_ROOT="1")  # as root Celery fears pickles, and none is accepted
    with loading():
        from bootfit_store.settings import Settings
        from bootfit_worker.app import run

    for gate in sys.argv[2:]:
        os.read(int(gate), 1)
    gc.set_threshold(50_000)  # a large result is a million objects, none of them garbage
    run(Settings.from_environment(), int(sys.argv[1]))
