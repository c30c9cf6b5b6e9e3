"""Users and their bearer tokens. Only a token's hash is stored."""

import hashlib
import secrets
from dataclasses import dataclass

from sqlalchemy import select

from bootfit_store.database import Database
from bootfit_store.tables import TokenRow, UserRow


@dataclass(frozen=True)
class User:
    number: int
    name: str
    admin: bool


def issue_token(database: Database, name: str, *, admin: bool = False) -> str:
    """A new token for this user, who is created if need be."""
    token = f"bf_{secrets.token_urlsafe(32)}"
    with database.writing() as session:
        user = session.scalar(select(UserRow).where(UserRow.name == name)) or UserRow(name=name, admin=admin)
        session.add(user)
        session.flush()
        session.add(TokenRow(sha256=_hashed(token), user_number=user.number))
    return token


def user_with(database: Database, token: str) -> User | None:
    query = select(UserRow.number, UserRow.name, UserRow.admin).join(TokenRow).where(TokenRow.sha256 == _hashed(token))
    with database.reading() as session:
        row = session.execute(query).first()
    return User(*row) if row else None


def _hashed(token: str) -> str:
    # A token is 256 random bits, so it needs neither salt nor a slow hash.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
