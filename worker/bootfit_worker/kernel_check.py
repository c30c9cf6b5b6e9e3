"""python -m bootfit_worker.kernel_check [--compile]

Prints as JSON whether the cache has every kernel that a worker loads.
"""

import json
import sys
from importlib import import_module

from bootfit_stats.kernels.cache import before_compiling, usual_folder, writable_folder


class _Missing(Exception):
    pass


def _give_up(_kernel: str) -> None:
    raise _Missing


def main(compiling: bool) -> None:
    folder = writable_folder()
    if not (compiling and folder):
        before_compiling.append(_give_up)
    try:
        import_module("bootfit_worker.execution")
        is_complete = True
    except _Missing:
        is_complete = False
    print(json.dumps({"folder": str(folder or usual_folder()), "writable": bool(folder), "complete": is_complete}))


if __name__ == "__main__":
    main("--compile" in sys.argv)
