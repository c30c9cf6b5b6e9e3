"""The `bootfit` command."""

import sys
from importlib import import_module
from typing import Any

import click

from bootfit.errors import BootfitError, NotFound, Refused
from bootfit.machine import loading

FAILED, REFUSED, INTERRUPTED = 1, 2, 130

# Each is loaded only when called, so that `serve` needs no HTTP client and the client no server.
_COMMANDS = {
    "run": "bootfit.cli.analyses",
    "fit": "bootfit.cli.analyses",
    "average": "bootfit.cli.analyses",
    "peek": "bootfit.cli.peek",
    "append": "bootfit.cli.streams",
    "flush": "bootfit.cli.streams",
    "jobs": "bootfit.cli.jobs",
    "show": "bootfit.cli.jobs",
    "cancel": "bootfit.cli.jobs",
    "reproduce": "bootfit.cli.jobs",
    "export": "bootfit.cli.jobs",
    "delete": "bootfit.cli.resources",
    "datasets": "bootfit.cli.resources",
    "workers": "bootfit.cli.resources",
    "login": "bootfit.cli.login",
    "serve": "bootfit_service.serve.command",
    "api": "bootfit_service.admin.parts",
    "worker": "bootfit_service.admin.parts",
    "user": "bootfit_service.admin.people",
    "token": "bootfit_service.admin.people",
    "doctor": "bootfit_service.admin.doctor",
    "migrate": "bootfit_service.admin.upkeep",
    "backup": "bootfit_service.admin.upkeep",
    "prune": "bootfit_service.admin.upkeep",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        with loading():
            return getattr(import_module(_COMMANDS[cmd_name]), cmd_name) if cmd_name in _COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        except BrokenPipeError:
            raise  # click ends quietly when the reader has gone
        except (BootfitError, OSError, MemoryError) as error:
            from bootfit.report.grid import printable

            click.echo(f"error: {printable(str(error)) or 'out of memory'}", err=True)
            sys.exit(REFUSED if isinstance(error, Refused | NotFound) else FAILED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="bootfit")
def main() -> None:
    """Averages, fits and error bars that can be trusted.

    Jobs go to the server in BOOTFIT_URL, or the one from `bootfit login`; with neither, to a private one.
    """
