"""The checks of `bootfit doctor` on a service's own parts. None of them changes the database."""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from sqlalchemy import text
from sqlalchemy.exc import SQLAlchemyError

from bootfit.errors import BootfitError
from bootfit.file_systems import DATABASE, has_locks, host_file, network_file_system, other_host_of
from bootfit.machine import embedded_database, module_command
from bootfit.schema.refusal import listing
from bootfit_service.admin.verdicts import Verdict
from bootfit_service.serve.broker import embedded_binary
from bootfit_store import workers
from bootfit_store.broker import redis_client
from bootfit_store.database import Database, parsed_url, sqlite_file
from bootfit_store.errors import cause_of
from bootfit_store.migrate import newest_revision, revision_of
from bootfit_store.settings import Settings
from bootfit_store.versions import own_version
from bootfit_store.wakeups import BROKER_ERRORS

_LITTLE_ROOM = 1 << 30  # bytes
_CROWDED = 0.8  # of PostgreSQL's connections
_CONNECTIONS = text("SELECT sum(numbackends), current_setting('max_connections')::int FROM pg_stat_database")


def checkups(home: Path, database_url: str | None, compiling: bool) -> Iterator[Verdict]:
    """Without a `database_url`, of the service in this home, whose parts are embedded."""
    url, broker_url = database_url or embedded_database(home), os.environ.get("BOOTFIT_BROKER_URL")
    try:
        Settings.from_environment(database_url=url, broker_url="redis://")
        file = sqlite_file(parsed_url(url))
    except BootfitError as error:
        yield Verdict("settings", "problem", str(error), "Correct that variable; docs/operations.md lists them all.")
        return
    yield _file_system(file or home / DATABASE, holds_database=file is not None)
    if file and not file.exists():
        finding = f"{file} does not exist yet, and will be made at the first start"
        yield Verdict("database", "warning" if database_url else "ok", finding)
    elif file and network_file_system(file.parent) and not host_file(file).exists():
        yield Verdict("database", "ok", f"{file} is not opened here, since the first host to open it keeps it")
    elif not (file and other_host_of(file, claim=False)):
        yield from _database(url, must_have_workers=bool(database_url))
    yield _broker(broker_url) if broker_url else _embedded_broker()
    yield _kernel_cache(compiling)


def _file_system(database: Path, *, holds_database: bool) -> Verdict:
    subject, folder = "file system", next(one for one in database.absolute().parents if one.exists())
    try:
        tempfile.NamedTemporaryFile(dir=folder).close()
    except OSError as error:
        finding = f"{folder} cannot be written: {error.strerror}"
        return Verdict(
            subject, "problem" if holds_database else "warning", finding, "Set BOOTFIT_HOME to one that can."
        )
    kind, free = network_file_system(folder), shutil.disk_usage(folder).free
    if holds_database and (host := other_host_of(database, claim=False)):
        finding = f"{database} belongs to {host}, so a private service on this host keeps its jobs apart"
        remedy = (
            f"Run `bootfit doctor` there. If {host} no longer runs bootfit, delete {host_file(database)} to take over."
        )
        return Verdict(subject, "warning", finding, remedy)
    if holds_database and kind and not has_locks(folder):
        finding = f"{folder} is on {kind} without file locks, so a private service keeps its jobs in a temporary folder"
        return Verdict(subject, "warning", finding, "Set BOOTFIT_HOME to a local disk, or use a group's server.")
    if free < _LITTLE_ROOM:
        remedy = "Make room there; `bootfit prune` deletes old replicas and datasets."
        return Verdict(subject, "warning", f"{folder} has only {free / 1e6:,.0f} MB free", remedy)
    if holds_database and kind:
        finding = f"{folder} is on {kind}, so the database is slower and only one host can use it"
        return Verdict(subject, "warning", finding, "For speed, set BOOTFIT_HOME to a folder on a local disk.")
    return Verdict(subject, "ok", f"{folder} is on {kind or 'a local disk'}, with {free / 1e9:,.0f} GB free")


def _database(url: str, *, must_have_workers: bool) -> Iterator[Verdict]:
    try:
        with closing(Database(url)) as database:
            yield _sqlite(database) if database.is_sqlite else _postgres(database)
            yield (schema := _schema(database))
            if schema.grade == "ok":
                yield from _workers(database, must_have_workers=must_have_workers)
    except SQLAlchemyError as error:
        remedy = (
            "If the file is damaged, restore a backup, or move it away to begin afresh."
            if url.startswith("sqlite")
            else "Check that PostgreSQL runs, and that BOOTFIT_DATABASE_URL has its address and the right password."
        )
        yield Verdict("database", "problem", cause_of(error), remedy)
    except BootfitError as error:
        yield Verdict("database", "problem", str(error))


def _sqlite(database: Database) -> Verdict:
    if (finding := database.first(text("PRAGMA quick_check(1)"), {})[0]) != "ok":
        return Verdict("database", "problem", f"{database.file} is damaged: {finding}", "Restore a backup.")
    return Verdict("database", "ok", f"{database.file} is intact")


def _postgres(database: Database) -> Verdict:
    if database.first(text("SHOW transaction_read_only"), {})[0] == "on":
        return Verdict("database", "problem", "PostgreSQL is read-only", "Use the primary server, and not a standby.")
    used, most = database.first(_CONNECTIONS, {})
    finding = f"PostgreSQL answers, and {used} of its {most} connections are in use"
    if used > _CROWDED * most:
        return Verdict("database", "warning", finding, "Raise max_connections, or put PgBouncer in front of it.")
    return Verdict("database", "ok", finding)


def _schema(database: Database) -> Verdict:
    found, wanted = revision_of(database), newest_revision()
    if found == wanted:
        return Verdict("schema", "ok", f"it is at {found}, the newest")
    if found is None:
        return Verdict("schema", "warning", "the database has no tables yet", "Run `bootfit migrate`.")
    remedy = "Back the database up, and run `bootfit migrate`." if found < wanted else "Upgrade bootfit on this host."
    return Verdict("schema", "problem", f"it is at {found}, and this bootfit needs {wanted}", remedy)


def _workers(database: Database, *, must_have_workers: bool) -> Iterator[Verdict]:
    workforce = workers.workforce(database)
    usable = sum(worker.compatible for worker in workforce.workers)
    waiting = f"unfinished jobs: {workforce.queued_jobs + workforce.running_jobs:,}"
    if usable:
        yield Verdict("workers", "ok", f"of this version, {own_version()}: {usable}; {waiting}")
    elif must_have_workers:
        yield Verdict("workers", "problem", f"none of this version is running; {waiting}", "Start `bootfit worker`.")
    else:
        yield Verdict("workers", "ok", f"none is running, and they start with the service; {waiting}")
    if odd := sorted({f"{one.host} ({one.version})" for one in workforce.workers if not one.compatible}):
        remedy = "Install every host from one `pip freeze`, and start the API and the workers again."
        yield Verdict("workers", "warning", f"those on {listing(odd)} differ from this host's {own_version()}", remedy)
    if cut_off := sorted({one.host for one in workforce.workers if not one.reaches_broker}):
        finding = f"those on {listing(cut_off)} cannot reach the broker, so their jobs begin up to a second late"
        yield Verdict("workers", "warning", finding, "Run `bootfit doctor` there, with the workers' variables.")


def _broker(url: str) -> Verdict:
    try:
        with closing(redis_client(url)) as client:
            client.ping()
            is_unverified = client.get_connection_kwargs().get("ssl_cert_reqs") == "none"
    except (*BROKER_ERRORS, ValueError, TypeError) as error:
        remedy = (
            "Add ?ssl_ca_certs=FILE to BOOTFIT_BROKER_URL, and use the host name that the certificate has."
            if "CERTIFICATE" in str(error)
            else "Check that Redis runs, and that BOOTFIT_BROKER_URL has its address and the right password."
        )
        return Verdict("broker", "problem", str(error), remedy)
    if is_unverified:
        remedy = "Put ssl_ca_certs=FILE in place of ssl_cert_reqs=none in BOOTFIT_BROKER_URL."
        return Verdict("broker", "warning", "Redis answers, but its certificate is not verified", remedy)
    return Verdict("broker", "ok", "Redis answers")


def _embedded_broker() -> Verdict:
    try:
        subprocess.run([embedded_binary(), "--version"], check=True, capture_output=True)
    except (BootfitError, OSError, subprocess.CalledProcessError) as error:
        return Verdict("broker", "problem", str(error), "Install Redis, and name it in BOOTFIT_BROKER_URL.")
    return Verdict("broker", "ok", "the embedded one can run, and BOOTFIT_BROKER_URL names no other")


def _kernel_cache(compiling: bool) -> Verdict:
    """In another process, since the service loads no numerics."""
    subject, command = "kernel cache", module_command("bootfit_worker.kernel_check", *["--compile"] * compiling)
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    if run.returncode:
        cause = run.stderr.strip().rpartition("\n")[2] or f"status {run.returncode}"
        return Verdict(subject, "problem", f"the kernels do not load: {cause}", "Install bootfit[server] again.")
    found = json.loads(run.stdout.splitlines()[-1])
    if found["complete"]:
        return Verdict(subject, "ok", f"every kernel is compiled for this version and processor, in {found['folder']}")
    if not found["writable"]:
        finding = f"{found['folder']} cannot be written, so the kernels are compiled at every start"
        return Verdict(subject, "warning", finding, "Set NUMBA_CACHE_DIR to a folder that can.")
    finding = f"kernels are missing from {found['folder']}, so the next start takes up to a minute"
    return Verdict(subject, "warning", finding, "Run `bootfit doctor --compile` to spend that time now.")
