"""Swagger UI on the OpenAPI document, with nothing fetched from elsewhere."""

from flask_swagger_ui import get_swaggerui_blueprint

from bootfit.schema.wire import API_ROOT

SPEC_PATH = f"{API_ROOT}/openapi.json"

routes = get_swaggerui_blueprint(
    f"{API_ROOT}/docs", SPEC_PATH, config={"app_name": "bootfit API", "validatorUrl": None, "layout": "BaseLayout"}
)
