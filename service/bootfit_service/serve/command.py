"""The `serve` command."""

from pathlib import Path

import click

from bootfit.machine import require_server_packages, usable_cores
from bootfit.settings import home_folder


@click.command()
@click.option(
    "--home",
    type=click.Path(file_okay=False, path_type=Path),
    help="For the database and the token [BOOTFIT_HOME, or ~/.bootfit].",
)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8750, show_default=True, help="On loopback; 0 takes any free one."
)
@click.option("--workers", type=click.IntRange(min=1), help="Worker processes [one for each core].")
@click.option("--tied", is_flag=True, hidden=True, help="Print only the URL, and stop when standard input closes.")
def serve(home: Path | None, port: int, workers: int | None, tied: bool) -> None:
    """Run the API, workers, a broker and a database, until Ctrl-C."""
    require_server_packages()
    from bootfit_service.serve import supervisor  # slow to load, and `--help` needs none of it

    folder = home or home_folder()
    count = workers or usable_cores()

    def announce(url: str) -> None:
        advice = f"To use it: bootfit login {url} < {folder / 'token'}"
        click.echo(url if tied else f"bootfit serves {url} with {count} worker{'s' * (count > 1)}.\n{advice}")

    supervisor.serve(folder, port, count, announce, tied=tied)
