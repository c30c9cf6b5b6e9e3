"""Where the client finds its server: the environment, or else the file that `bootfit login` wrote."""

import json
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

from bootfit.schema.refusal import BootfitError


class Server(NamedTuple):
    url: str
    token: str | None


def home_folder() -> Path:
    return Path(os.environ.get("BOOTFIT_HOME") or "~/.bootfit").expanduser()


def login_file() -> Path:
    return home_folder() / "login.json"


def find_server(url: str | None = None, token: str | None = None) -> Server | None:
    """A token that was kept for one server is never sent to another."""
    named = Server(os.environ.get("BOOTFIT_URL", "").rstrip("/"), os.environ.get("BOOTFIT_TOKEN"))
    url = (url or named.url).rstrip("/")
    token = token or (named.token if named.url in ("", url) else None)
    if not (url and token) and (saved := _saved()) and url in ("", saved.url):
        return Server(saved.url, token or saved.token)
    return Server(url, token) if url else None


def save_login(server: Server) -> None:
    write_private(login_file(), json.dumps(server._asdict()) + "\n")


def write_private(path: Path, text: str) -> None:
    """Write a whole file or none of it, readable by its owner alone."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
        draft.write(text)
    Path(draft.name).replace(path)


def _saved() -> Server | None:
    try:
        saved = json.loads(login_file().read_text())
        return Server(str(saved["url"]), str(saved["token"]))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError):
        raise BootfitError(f"cannot read {login_file()}; delete it, or run `bootfit login` again") from None
