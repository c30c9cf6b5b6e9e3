"""/datasets"""

from typing import Any

from apiflask import APIBlueprint
from flask import Response, url_for

from bootfit.schema.wire import Dataset, DatasetPage
from bootfit.tables import pack
from bootfit_service.api.backend import backend
from bootfit_service.api.downloads import BINARY, attachment
from bootfit_service.api.identity import current_user
from bootfit_service.api.requests import Paging, takes
from bootfit_service.api.uploads import REFUSALS, Upload, uploaded_table
from bootfit_store import datasets, removal

_DOWNLOAD: dict[int, Any] = {200: {"description": "The table", "content": BINARY}}

routes = APIBlueprint("datasets", __name__)


@routes.post("/datasets")
@takes(routes, Upload, "query")
@routes.output(Dataset, status_code=201)
@routes.doc(responses=REFUSALS)
def upload(given: Upload) -> tuple[Dataset, dict[str, str]]:
    """Upload a table

    The body is any file that the client reads, bare or as the one file of a form.
    Its format is told from its bytes, whatever the content type says.
    Uploading the same table again gives the same dataset.
    """
    dataset = datasets.save(backend().database, uploaded_table(given), current_user())
    return dataset, {"Location": url_for(".describe", dataset_id=dataset.id)}


@routes.get("/datasets")
@takes(routes, Paging, "query")
@routes.output(DatasetPage)
@routes.doc(responses={404: "`after` names no dataset"})
def listed(given: Paging) -> DatasetPage:
    """List datasets, newest first"""
    return datasets.listed(backend().database, given.limit, given.after)


@routes.get("/datasets/<dataset_id>")
@routes.output(Dataset)
def describe(dataset_id: str) -> Dataset:
    """A dataset's columns and size"""
    return datasets.describe(backend().database, dataset_id)


@routes.get("/datasets/<dataset_id>/content")
@routes.doc(responses=_DOWNLOAD)
def content(dataset_id: str) -> Response:
    """Download a dataset

    It comes as an `.npz` file that can be uploaded again.
    """
    packed = pack(datasets.load(backend().database, dataset_id))
    return attachment(Response(packed, mimetype="application/octet-stream"), f"{dataset_id}.npz")


@routes.delete("/datasets/<dataset_id>")
@routes.output({}, status_code=204)
@routes.doc(responses={403: "The dataset is another member's", 409: "An unfinished job uses it"})
def delete(dataset_id: str) -> str:
    """Delete a dataset's values

    The results that came from it remain.
    """
    removal.delete_dataset(backend().database, dataset_id, current_user())
    return ""
