"""python -m bootfit_worker PROCESSES [SUPERVISOR]

SUPERVISOR is the descriptor of a socket. The worker writes notes for the user to it, and begins once it reads its end.
"""

import logging
import os
import sys
from contextlib import suppress

from bootfit.machine import ONE_THREAD, loading

_COMPILING = "compiling the numerical kernels, once for this version and processor; that takes up to a minute"


def main(processes: int, supervisor: int | None = None) -> None:
    # As root Celery fears pickles, and none is accepted. A spawned process must not import from the current folder.
    os.environ.update(ONE_THREAD, C_FORCE_ROOT="1", PYTHONSAFEPATH="1")
    with loading():
        from bootfit_stats.kernels.cache import before_compiling
        from bootfit_store.logs import set_up_logs

        def explain_the_wait(_kernel: str) -> None:
            before_compiling.clear()
            logging.getLogger("bootfit_worker").warning(_COMPILING)
            if supervisor is not None:
                with suppress(OSError):
                    os.write(supervisor, f"{_COMPILING}\n".encode())

        set_up_logs("warning")
        before_compiling.append(explain_the_wait)
        from bootfit_store.settings import Settings
        from bootfit_worker.app import run

    if supervisor is not None:
        os.read(supervisor, 1)
    run(Settings.from_environment(), processes)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
