"""python -m bootfit_service BIND"""

import sys

from bootfit.machine import loading

if __name__ == "__main__":
    with loading():
        from bootfit_service.server import run
        from bootfit_store.settings import Settings

    run(Settings.from_environment(), sys.argv[1])
