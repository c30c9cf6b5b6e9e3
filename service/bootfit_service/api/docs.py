"""The OpenAPI document, and Swagger UI on it with nothing fetched from elsewhere."""

from typing import Any

from apiflask import APIFlask
from flask_swagger_ui import get_swaggerui_blueprint

from bootfit.schema.wire import API_ROOT, Problem

SPEC_PATH = f"{API_ROOT}/openapi.json"

_FILE = {"type": "string", "format": "binary"}
_UPLOAD = {
    "application/octet-stream": {"schema": _FILE},
    "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
}


def document(app: APIFlask) -> None:
    # APIFlask takes a pydantic model everywhere but for errors.
    error = {"type": "object", "properties": {"error": Problem.model_json_schema()}, "required": ["error"]}
    app.config.update(
        OPENAPI_VERSION="3.1.0",
        DESCRIPTION="Upload a dataset, submit a spec, wait for the job, and read its result.",
        HTTP_ERROR_SCHEMA=error,
        VALIDATION_ERROR_SCHEMA=error,
        SECURITY_SCHEMES={"token": {"type": "http", "scheme": "bearer"}},
    )
    app.spec_processor(_completed)
    options = {"app_name": "bootfit API", "validatorUrl": None, "layout": "BaseLayout"}
    app.register_blueprint(get_swaggerui_blueprint(f"{API_ROOT}/docs", SPEC_PATH, config=options))


def _completed(openapi: Any) -> Any:
    """Add what the routes' decorators cannot say: the token, a header, and a body that is a bare file."""
    error = {"application/json": {"schema": {"$ref": "#/components/schemas/HTTPError"}}}
    for path, operations in openapi["paths"].items():
        for verb, operation in operations.items() if path.startswith(API_ROOT) else ():
            operation["security"] = [{"token": []}]
            operation["responses"]["401"] = {"description": "The token is missing or unknown", "content": error}
            operation["responses"]["503"] = {"description": "The database is out of reach", "content": error}
            if verb != "get":
                operation["responses"]["507"] = {"description": "The server's disk is full", "content": error}
    for path in ("datasets", "streams/{name}/batches"):
        openapi["paths"][f"{API_ROOT}/{path}"]["post"]["requestBody"] = {"required": True, "content": _UPLOAD}
    key = {"name": "Idempotency-Key", "in": "header", "schema": {"type": "string"}}
    openapi["paths"][f"{API_ROOT}/jobs"]["post"].setdefault("parameters", []).append(key)
    return openapi
