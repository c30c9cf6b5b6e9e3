"""Logs as one JSON object to a line, on standard error."""

import json
import logging
from datetime import UTC, datetime

_DETAILS = ("job", "step", "chunk", "attempt", "seconds", "user")  # what a call may give in `extra`


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
        }
        entry |= {name: vars(record)[name] for name in _DETAILS if name in vars(record)}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def set_up_logs(level: str) -> None:
    """`level` is for bootfit's own messages. Libraries give only their warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for package in ("bootfit_service", "bootfit_store", "bootfit_worker"):
        logging.getLogger(package).setLevel(level.upper())
