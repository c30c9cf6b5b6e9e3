"""Users, their bearer tokens, and their browser sessions. Only the hash of a secret is stored."""

import hashlib
import re
import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Select, bindparam, delete, select
from sqlalchemy.orm import Session

from bootfit.schema.refusal import Refused
from bootfit_store.database import Database, checked_id
from bootfit_store.errors import NotYours, missing
from bootfit_store.tables import BrowserSessionRow, TokenRow, UserRow, now

BROWSER_SESSION = timedelta(days=30)
_TOKEN_ID = 12  # digits of its hash, by which a token is listed and revoked


@dataclass(frozen=True)
class User:
    number: int
    name: str
    admin: bool
    disabled: bool = False

    def require_ownership(self, owner: UserRow, deed: str) -> None:
        if owner.number != self.number and not self.admin:
            raise NotYours(f"only {owner.name} or an administrator can {deed}")


@dataclass(frozen=True)
class Token:
    id: str
    user: str
    label: str
    created_at: datetime
    revoked_at: datetime | None


def add_user(database: Database, name: str, *, admin: bool = False) -> None:
    if not re.fullmatch(r"[^\s]{1,100}", name) or not name.isprintable():
        raise Refused("a user's name is one word of at most 100 characters")
    with database.writing() as session:
        if session.scalar(select(UserRow).where(UserRow.name == name)):
            raise Refused(f"there is a user {name!r} already")
        session.add(UserRow(name=name, admin=admin))


def change_user(database: Database, name: str, *, admin: bool | None = None, disabled: bool | None = None) -> None:
    with database.writing() as session:
        user = _user(session, name)
        user.admin = user.admin if admin is None else admin
        user.disabled = user.disabled if disabled is None else disabled


def users(database: Database) -> list[User]:
    query = select(UserRow.number, UserRow.name, UserRow.admin, UserRow.disabled).order_by(UserRow.name)
    with database.reading() as session:
        return [User(*row) for row in session.execute(query)]


def issue_token(database: Database, name: str, label: str = "") -> str:
    token = f"bf_{secrets.token_urlsafe(32)}"
    with database.writing() as session:
        session.add(TokenRow(sha256=_hashed(token), user_number=_user(session, name).number, label=label))
    return token


def tokens(database: Database, name: str | None = None) -> list[Token]:
    query = select(TokenRow).order_by(TokenRow.created_at)
    with database.reading() as session:
        rows = session.scalars(query.where(TokenRow.user_number == _user(session, name).number) if name else query)
        return [Token(row.sha256[:_TOKEN_ID], row.user.name, row.label, row.created_at, row.revoked_at) for row in rows]


def revoke_token(database: Database, token_or_id: str) -> None:
    token_id = _hashed(token_or_id) if token_or_id.startswith("bf_") else checked_id(token_or_id, "token")
    with database.writing() as session:
        row = session.scalar(select(TokenRow).where(TokenRow.sha256.startswith(token_id)))
        if row is None or len(token_id) < _TOKEN_ID:
            raise missing(token_id[:_TOKEN_ID], "token")
        row.revoked_at = row.revoked_at or now()


def user_with(database: Database, token: str) -> User | None:
    return _first(database, _BEARER, token)


def is_known(database: Database, token: str) -> bool:
    """Whether the token was ever issued here, revoked or not."""
    with database.reading() as session:
        return session.get(TokenRow, _hashed(token)) is not None


def begin_browser_session(database: Database, token: str) -> str | None:
    """A secret for a browser's cookie, so that the token itself is in none."""
    if user_with(database, token) is None:
        return None
    secret = secrets.token_urlsafe(32)
    with database.writing() as session:
        session.execute(delete(BrowserSessionRow).where(BrowserSessionRow.expires_at < now()))
        session.add(
            BrowserSessionRow(sha256=_hashed(secret), token_sha256=_hashed(token), expires_at=now() + BROWSER_SESSION)
        )
    return secret


def browser_user(database: Database, secret: str) -> User | None:
    return _first(database, _BROWSER_USER.where(BrowserSessionRow.expires_at > now()), secret)


def end_browser_session(database: Database, secret: str) -> None:
    with database.writing() as session:
        session.execute(delete(BrowserSessionRow).where(BrowserSessionRow.sha256 == _hashed(secret)))


_HOLDERS = (
    select(UserRow.number, UserRow.name, UserRow.admin)
    .join(TokenRow)
    .where(TokenRow.revoked_at.is_(None), ~UserRow.disabled)
)
_BEARER = _HOLDERS.where(TokenRow.sha256 == bindparam("hashed"))
_BROWSER_USER = _HOLDERS.join(BrowserSessionRow, BrowserSessionRow.token_sha256 == TokenRow.sha256).where(
    BrowserSessionRow.sha256 == bindparam("hashed")
)


def _first(database: Database, query: Select[int, str, bool], secret: str) -> User | None:
    row = database.first(query, {"hashed": _hashed(secret)})
    return User(*row) if row else None


def _user(session: Session, name: str) -> UserRow:
    user = session.scalar(select(UserRow).where(UserRow.name == name))
    if user is None:
        raise missing(name, "user")
    return user


def _hashed(secret: str) -> str:
    # A secret is 256 random bits, so it needs neither salt nor a slow hash.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
