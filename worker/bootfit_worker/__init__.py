"""The Celery worker: claim a chunk, compute it, record it."""
