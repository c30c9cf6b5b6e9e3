from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from bootfit import AverageSpec, BootfitError
from bootfit.tables import from_arrays
from bootfit_store import accounts, chunks, datasets, jobs, leases
from bootfit_store.chunks import ClaimLost, Piece
from bootfit_store.migrate import migrate
from bootfit_store.outputs import stage_output
from bootfit_store.tables import Base

WORKER = leases.Worker("host", 1, "crew")
EXPIRED = -1  # a lease that has run out as soon as it is given


@pytest.fixture
def user(database):
    return accounts.user_with(database, accounts.issue_token(database, "first"))


@pytest.fixture
def submit(database, user):
    dataset = datasets.save(database, from_arrays({"x": [1, 2]}), user)
    return lambda: jobs.submit(database, AverageSpec(), dataset, user, cache=True).id


def claim(database, lease=60):
    return leases.claim_next(database, WORKER, lease)


def split(database, count):
    chunks.split(database, claim(database), 0, "null", [Piece("bootstrap", first, 1) for first in range(count)])


def test_the_migrations_make_the_tables_of_the_models(database):
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_a_newer_database_is_left_alone(database):
    with database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(BootfitError, match="newer bootfit"):
        migrate(database)


def test_a_dataset_comes_back_to_the_bit_and_is_stored_once(database, user):
    rows = 2**20 + 5
    table = from_arrays({"x": np.random.default_rng(0).random(rows), "gap": np.nan, "label": "a\0ω"})
    other = accounts.user_with(database, accounts.issue_token(database, "second"))
    mine, again, theirs = (datasets.save(database, table, owner) for owner in (user, user, other))
    assert (mine == again, mine.id == theirs.id, mine.sha256 == theirs.sha256) == (True, False, True)
    assert datasets.content_hash(datasets.load(database, theirs.id, {0, 1, 2})) == mine.sha256
    assert [len(column.values) for column in datasets.load(database, mine.id, {1}).columns] == [0, rows, 0]
    with database.reading() as session:
        assert session.scalar(text("SELECT count(*) FROM column_pieces")) == 6


def test_racing_workers_take_each_chunk_once_and_start_one_finish(database, submit):
    job = submit()
    split(database, 60)

    def work(_):
        taken = []
        while (mine := claim(database)) and mine.step == "bootstrap":
            taken.append((mine.first, chunks.record(database, mine, 0, np.array([[float(mine.first)]]))))
        return taken

    with ThreadPoolExecutor(6) as pool:
        taken = sorted(one for some in pool.map(work, range(6)) for one in some)
    assert [first for first, _ in taken] == list(range(60))
    assert sum(was_last for _, was_last in taken) == 1
    assert stage_output(database, 1, "bootstrap").tolist() == [list(range(60))]
    assert jobs.status(database, job).progress.model_dump() == {"done": 61, "total": 62}


def test_a_worker_that_lost_its_lease_can_change_nothing(database, submit):
    submit()
    split(database, 1)
    slow = claim(database, EXPIRED)
    leases.reclaim_expired(database)
    fresh = claim(database)
    assert (fresh.number, fresh.attempt) == (slow.number, slow.attempt + 1)
    with pytest.raises(ClaimLost):
        chunks.record(database, slow, 0, np.array([[1.0]]))
    assert chunks.record(database, fresh, 0, np.array([[2.0]]))
    with pytest.raises(ClaimLost):
        chunks.record(database, fresh, 0, np.array([[3.0]]))
    assert stage_output(database, 1, "bootstrap").tolist() == [[2.0]]


def test_a_heartbeat_keeps_the_lease(database, submit):
    submit()
    leases.beat(database, WORKER, claim(database, EXPIRED), 60)
    leases.reclaim_expired(database)
    assert (claim(database), leases.live_workers(database)) == (None, 1)


def test_a_chunk_that_keeps_losing_its_worker_fails_its_job(database, submit):
    job = submit()
    for _ in range(leases.MOST_LOSSES):
        assert claim(database, EXPIRED)
        leases.reclaim_expired(database)
    status = jobs.status(database, job)
    assert (status.state, status.error.code, claim(database)) == ("failed", "worker_lost", None)


def test_an_orderly_stop_returns_chunks_and_counts_no_loss(database, submit):
    job = submit()
    for _ in range(2 * leases.MOST_LOSSES):
        assert claim(database)
        leases.dismiss(database, "crew")
    assert jobs.status(database, job).state == "running"


def test_cancelling_voids_running_and_pending_chunks(database, user, submit):
    job = submit()
    split(database, 3)
    running = claim(database)
    with pytest.raises(jobs.NotYours):
        jobs.cancel(database, job, accounts.user_with(database, accounts.issue_token(database, "second")))
    assert jobs.cancel(database, job, user).state == "cancelled"
    with pytest.raises(ClaimLost):
        chunks.record(database, running, 0, np.ones((1, 1)))
    assert (claim(database), leases.pending_chunks(database)) == (None, 0)


def test_a_new_job_does_not_wait_for_all_of_an_old_one(database, submit):
    submit()
    split(database, 50)
    new = submit()
    assert new in [claim(database).job_id for _ in range(10)]
