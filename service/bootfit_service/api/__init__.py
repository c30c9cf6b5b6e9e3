"""The Flask app."""

from importlib.metadata import version
from typing import Any

from apiflask import APIFlask

from bootfit.schema.wire import API_ROOT, ErrorBody
from bootfit_service.api import datasets, docs, health, identity, jobs
from bootfit_service.api.backend import Backend
from bootfit_service.api.problems import answer_errors_in_json


def create_app(backend: Backend) -> APIFlask:
    app = APIFlask(
        __name__,
        title="bootfit",
        version=version("bootfit"),
        spec_path=docs.SPEC_PATH,
        docs_path=None,
        static_folder=None,  # type: ignore[arg-type]
    )
    app.config.update(
        OPENAPI_VERSION="3.1.0",
        DESCRIPTION="Upload a dataset, submit a spec, wait for the job, and read its result.",
        HTTP_ERROR_SCHEMA=ErrorBody,
        VALIDATION_ERROR_SCHEMA=ErrorBody,
        MAX_CONTENT_LENGTH=backend.settings.max_upload_bytes,
    )
    app.json.sort_keys = False  # type: ignore[attr-defined]
    backend.attach_to(app)
    answer_errors_in_json(app)
    for blueprint in (datasets.routes, jobs.routes, identity.routes):
        app.register_blueprint(blueprint, url_prefix=API_ROOT)
    app.register_blueprint(health.routes)
    app.register_blueprint(docs.routes)
    app.spec_processor(_with_upload_body)
    return app


def _with_upload_body(document: Any) -> Any:
    """APIFlask has no way to declare a body that is a bare file."""
    document["paths"][f"{API_ROOT}/datasets"]["post"]["requestBody"] = datasets.UPLOAD_BODY
    return document
