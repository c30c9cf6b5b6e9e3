"""The Flask app."""

from importlib.metadata import version

from apiflask import APIFlask
from flask import Response

from bootfit.schema.wire import API_ROOT, FEATURES_HEADER, UPLOAD_IN_JOB
from bootfit_service.api import datasets, docs, health, identity, jobs, metrics, streams, workers
from bootfit_service.api.backend import Backend
from bootfit_service.api.problems import answer_errors_in_json
from bootfit_service.web import add_pages


def create_app(backend: Backend) -> APIFlask:
    app = APIFlask(
        __name__,
        title="bootfit",
        version=version("bootfit"),
        spec_path=docs.SPEC_PATH,
        docs_path=None,
        static_folder=None,  # type: ignore[arg-type]
    )
    app.config["MAX_CONTENT_LENGTH"] = backend.settings.max_upload_bytes
    app.json.sort_keys = False  # type: ignore[attr-defined]
    backend.attach_to(app)
    answer_errors_in_json(app)
    metrics.measure(app, backend)
    app.before_request(identity.require_token)
    app.after_request(_tell_features)
    for blueprint in (datasets.routes, streams.routes, jobs.routes, workers.routes, identity.routes):
        app.register_blueprint(blueprint, url_prefix=API_ROOT)
    app.register_blueprint(health.routes)
    add_pages(app)
    docs.document(app)
    return app


def _tell_features(response: Response) -> Response:
    response.headers[FEATURES_HEADER] = UPLOAD_IN_JOB
    return response
