import json
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import numpy as np
import pytest
from sqlalchemy import text

from bootfit import AverageSpec
from bootfit.schema.limits import Limits
from bootfit.schema.wire import Submission
from bootfit.tables import from_arrays
from bootfit_store import accounts, chunks, datasets, jobs, leases, removal, submissions, workers
from bootfit_store.chunks import ClaimLost, Piece
from bootfit_store.errors import NotYours
from bootfit_store.outputs import stage_output
from bootfit_store.reuse import reuse_result
from bootfit_store.tables import now
from bootfit_store.versions import own_version

WORKER = workers.Worker("host", 1, "pool", own_version())
EXPIRED = -1  # a lease that has run out as soon as it is given


def new_user(database, name):
    accounts.add_user(database, name)
    return accounts.user_with(database, accounts.issue_token(database, name))


@pytest.fixture
def user(database):
    return new_user(database, "first")


@pytest.fixture
def submit(database, user):
    dataset = datasets.save(database, from_arrays({"x": [1, 2]}), user)
    submission = Submission(dataset=dataset.id, spec=AverageSpec())
    return lambda owner=user, key=None: submissions.submit(database, submission, owner, Limits(), key).id


def claim(database, lease=60):
    return leases.claim_next(database, WORKER, lease)


def split(database, count):
    chunks.split(database, claim(database), 0, "null", [Piece("bootstrap", first, 1) for first in range(count)])


def test_a_dataset_comes_back_to_the_bit_and_is_stored_once(database, user):
    rows = 2**20 + 5
    table = from_arrays({"x": np.random.default_rng(0).random(rows), "gap": np.nan, "label": "a\0ω"})
    other = new_user(database, "second")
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
            chunks.record(database, mine, 0, np.array([[float(mine.first)]]))
            taken.append(mine.first)
        return taken + [60] * bool(mine)

    with ThreadPoolExecutor(6) as pool:
        taken = sorted(one for some in pool.map(work, range(6)) for one in some)
    assert taken == list(range(61))
    assert stage_output(database, 1, "bootstrap").tolist() == [list(range(60))]
    assert jobs.status(database, job).progress.model_dump() == {
        "done": 61,
        "total": 62,
        "fraction": pytest.approx(60 / 61),
    }


def test_a_worker_that_lost_its_lease_can_change_nothing(database, submit):
    submit()
    split(database, 1)
    slow = claim(database, EXPIRED)
    leases.reclaim_expired(database)
    fresh = claim(database)
    assert (fresh.number, fresh.attempt) == (slow.number, slow.attempt + 1)
    with pytest.raises(ClaimLost):
        chunks.record(database, slow, 0, np.array([[1.0]]))
    chunks.record(database, fresh, 0, np.array([[2.0]]))
    with pytest.raises(ClaimLost):
        chunks.record(database, fresh, 0, np.array([[3.0]]))
    assert stage_output(database, 1, "bootstrap").tolist() == [[2.0]]


def test_a_heartbeat_keeps_the_lease(database, submit):
    submit()
    leases.extend(database, claim(database, EXPIRED), 60)
    leases.reclaim_expired(database)
    assert claim(database) is None


@pytest.mark.parametrize(
    ("mishap", "most", "words"),
    [
        (lambda database: leases.report_dead(database, "pool", lambda _pid: False), leases.MOST_LOSSES, "worker died"),
        (leases.reclaim_expired, leases.MOST_LAPSES, "host went silent"),
    ],
)
def test_a_chunk_that_keeps_losing_its_worker_fails_its_job(database, submit, mishap, most, words):
    job = submit()
    for _ in range(most):
        assert claim(database, EXPIRED)
        mishap(database)
    status = jobs.status(database, job)
    assert (status.state, status.error.code, claim(database)) == ("failed", "worker_lost", None)
    assert words in status.error.message


def test_an_orderly_stop_returns_chunks_and_counts_no_loss(database, submit):
    job = submit()
    for _ in range(2 * leases.MOST_LOSSES):
        assert claim(database)
        leases.hand_back(database, "pool")
    assert jobs.status(database, job).state == "running"


def test_cancelling_voids_running_and_pending_chunks(database, user, submit):
    job = submit()
    split(database, 3)
    running = claim(database)
    with pytest.raises(NotYours):
        jobs.cancel(database, job, new_user(database, "second"))
    assert jobs.cancel(database, job, user).state == "cancelled"
    with pytest.raises(ClaimLost):
        chunks.record(database, running, 0, np.ones((1, 1)))
    assert (claim(database), workers.pending_chunks(database).total()) == (None, 0)


def test_a_new_job_does_not_wait_for_all_of_an_old_one(database, submit):
    submit()
    split(database, 50)
    new = submit()
    assert new in [claim(database).job_id for _ in range(10)]


def test_a_user_with_one_job_goes_before_one_with_many(database, submit):
    for _ in range(30):
        submit()
    chunks.split(database, claim(database), 5.0, "null", [Piece("bootstrap", first, 1) for first in range(9)])
    small = submit(new_user(database, "second"))
    assert claim(database).job_id == small


def test_racing_submissions_with_one_key_make_one_job(database, submit):
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(lambda _: submit(key="same"), range(16)))) == 1
    assert submit(new_user(database, "second"), "same") != submit(key="same")


@pytest.mark.parametrize("pruning", [False, True], ids=["delete", "prune"])
def test_removing_a_job_while_an_equal_one_is_submitted_does_not_deadlock(database, user, submit, monkeypatch, pruning):
    first, removals = submit(), []
    origin = {"sha256": "", "files": [], "spec": {}, "seed": 0, "versions": {}, "chunks": []}
    chunks.complete(database, claim(database), 0, json.dumps({"provenance": origin}), "{}", {"a": np.ones((1, 1))})
    prune = partial(removal.prune_replicas, database, now(), dry_run=False)

    def reuse_once_the_removal_has_begun(*arguments):
        removals.append(pool.submit(prune if pruning else partial(removal.delete_job, database, first, user)))
        wait(removals, 0.5)
        reuse_result(*arguments)

    monkeypatch.setattr(submissions, "reuse_result", reuse_once_the_removal_has_begun)
    with ThreadPoolExecutor(1) as pool:
        second = submit()
        removals[0].result()
    assert jobs.status(database, second).state == "done"
    assert stage_output(database, 1 if pruning else 2, "a").tolist() == [[1.0]]


def test_progress_counts_the_central_fit_by_its_time(database, submit):
    job = submit()
    assert jobs.status(database, job).progress.fraction is None
    chunks.split(database, claim(database), 9.0, "null", [Piece("bootstrap", first, 1) for first in range(4)], 0.9)
    assert jobs.status(database, job).progress.fraction == pytest.approx(0.9)
    chunks.record(database, claim(database), 0, np.ones((1, 1)))
    assert jobs.status(database, job).progress.fraction == pytest.approx(0.92)


def test_a_job_whose_version_has_no_worker_left_begins_again(database, submit):
    job = submit()
    split(database, 3)
    chunks.record(database, claim(database), 0, np.ones((1, 1)))
    old, newer = claim(database), workers.Worker("host", 2, "pool", "newer")
    assert leases.claim_next(database, newer, 60) is None
    chunks.adopt_jobs(database, own_version(), "newer")
    with pytest.raises(ClaimLost):
        chunks.record(database, old, 0, np.ones((1, 1)))
    assert (claim(database), leases.claim_next(database, newer, 60).step) == (None, "prepare")
    assert (jobs.status(database, job).progress.done, stage_output(database, 1, "bootstrap")) == (0, [])
