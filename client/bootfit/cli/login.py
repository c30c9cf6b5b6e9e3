"""The `login` command."""

import sys

import click

from bootfit.client import Client
from bootfit.errors import NotAllowed
from bootfit.report.grid import printable
from bootfit.settings import Server, login_file, save_login


@click.command()
@click.argument("url")
@click.option("--token", envvar="BOOTFIT_TOKEN", help="Left out: BOOTFIT_TOKEN, or read from standard input.")
def login(url: str, token: str | None) -> None:
    """Check a token with the server at URL, and keep both for later commands."""
    if token is None:
        token = click.prompt("Token", hide_input=True, err=True) if sys.stdin.isatty() else sys.stdin.readline()
    if not token or not token.strip():
        raise NotAllowed("no token was given")
    with Client(url, token) as client:
        try:
            identity = client.identity()
        except NotAllowed:
            raise NotAllowed(f"{client.url} does not know this token") from None
    save_login(Server(client.url, token.strip()))
    click.echo(f"Logged in to {client.url} as {printable(identity.user)}. To log out, delete {login_file()}.")
