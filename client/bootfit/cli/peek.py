"""The `peek` command."""

from pathlib import Path

import click

from bootfit.cli.reading import read_options
from bootfit.report.preview import preview_text
from bootfit.schema.refusal import Refused
from bootfit.sources import paths_in
from bootfit.spec_files import load_spec
from bootfit.tables import ReadOptions
from bootfit.tables.files import examine_files


@click.command()
@click.argument("files", nargs=-1, required=True)
@read_options()
def peek(files: tuple[str, ...], read: ReadOptions) -> None:
    """Show how files are read: columns, rows, and what was skipped.

    Given a .toml spec, it reads the spec's data by the spec's [read].
    """
    if files[0].endswith(".toml"):
        local = load_spec(Path(files[0]))
        if not (paths := files[1:] or paths_in(local.data)):
            raise Refused("the spec names no file", "data")
        found = examine_files(paths, local.read, Path() if files[1:] else local.folder)
    else:
        found = examine_files(files, read)
    for number, (name, one) in enumerate(found):
        click.echo("\n" * (number > 0) + preview_text(name, one))
