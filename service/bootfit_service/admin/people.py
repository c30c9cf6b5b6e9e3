"""The `user` and `token` commands."""

from typing import TYPE_CHECKING

import click

from bootfit.report.grid import grid, local_time
from bootfit_service.admin.access import with_database

if TYPE_CHECKING:
    from bootfit_store.database import Database


@click.group()
def user() -> None:
    """Add, list and disable a service's users."""


@click.group()
def token() -> None:
    """Create, list and revoke a service's tokens."""


@user.command("add")
@click.argument("name")
@click.option("--admin", is_flag=True, help="May cancel, delete and append to anyone's work.")
@with_database()
def add_user(database: "Database", name: str, admin: bool) -> None:
    """Add a user, and print their first token."""
    from bootfit_store import accounts

    accounts.add_user(database, name, admin=admin)
    _show_once(accounts.issue_token(database, name), name)


@user.command("list")
@with_database()
def list_users(database: "Database") -> None:
    """List the users."""
    from bootfit_store import accounts

    rows = [
        [one.name, "administrator" if one.admin else "member", "disabled" if one.disabled else "active"]
        for one in accounts.users(database)
    ]
    click.echo(grid(["user", "role", "state"], rows) if rows else "There are no users.")


@user.command("change")
@click.argument("name")
@click.option("--admin/--member", default=None, help="The role.")
@click.option("--disable/--enable", default=None, help="A disabled user's tokens are refused; their work stays.")
@with_database()
def change_user(database: "Database", name: str, admin: bool | None, disable: bool | None) -> None:
    """Change a user's role, or shut them out."""
    from bootfit_store import accounts

    if admin is None and disable is None:
        raise click.UsageError("say what to change: --admin, --member, --disable or --enable")
    accounts.change_user(database, name, admin=admin, disabled=disable)
    click.echo(f"Changed {name}.")


@token.command("create")
@click.argument("name", metavar="USER")
@click.option("--label", default="", help="What it is for, as in `cluster`.")
@with_database()
def create_token(database: "Database", name: str, label: str) -> None:
    """Print a new token for a user."""
    from bootfit_store import accounts

    _show_once(accounts.issue_token(database, name, label), name)


@token.command("list")
@click.argument("name", metavar="[USER]", required=False)
@with_database()
def list_tokens(database: "Database", name: str | None) -> None:
    """List the tokens, by their ids."""
    from bootfit_store import accounts

    rows = [
        [one.id, one.user, one.label, local_time(one.created_at), local_time(one.revoked_at)]
        for one in accounts.tokens(database, name)
    ]
    click.echo(grid(["id", "user", "label", "created", "revoked"], rows) if rows else "There are no tokens.")


@token.command("revoke")
@click.argument("which", metavar="ID_OR_TOKEN")
@with_database()
def revoke_token(database: "Database", which: str) -> None:
    """Revoke a token, and sign out the browsers that used it."""
    from bootfit_store import accounts

    accounts.revoke_token(database, which)
    click.echo("The token is revoked.")


def _show_once(secret: str, name: str) -> None:
    click.echo(f"The token of {name}, which cannot be shown again:", err=True)
    click.echo(secret)
