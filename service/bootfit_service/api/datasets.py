"""/datasets"""

from apiflask import APIBlueprint
from flask import request, url_for
from pydantic import Field

from bootfit.schema.refusal import Refused
from bootfit.schema.validation import Section
from bootfit.schema.wire import Dataset, DatasetPage
from bootfit.tables import ReadOptions, read_content
from bootfit_service.api.backend import backend
from bootfit_service.api.identity import current_user
from bootfit_service.api.requests import Paging, takes
from bootfit_store import datasets

routes = APIBlueprint("datasets", __name__)


class Upload(Section):
    filename: str | None = Field(default=None, description="Recorded in the provenance of results")
    columns: str | None = Field(default=None, description="Names for the first columns, with commas between")
    skip: int = Field(default=0, ge=0, description="Lines to pass over")


@routes.post("/datasets")
@takes(routes, Upload, "query")
@routes.output(Dataset, status_code=201)
@routes.doc(responses={400: "The request is malformed", 413: "The upload is too large"})
def upload(given: Upload) -> tuple[Dataset, dict[str, str]]:
    """Upload a table

    The body is a text table or an `.npz` file, bare or as the one file of a form.
    Uploading the same table again gives the same dataset.
    """
    name = given.filename
    if request.mimetype == "multipart/form-data":
        files = [file for _, file in request.files.items(multi=True)]
        if len(files) != 1:
            raise Refused(f"the form must hold one file, not {len(files)}", "data")
        content, name = files[0].read(), name or files[0].filename
    else:
        content = request.get_data(cache=False)
    columns = [column.strip() for column in given.columns.split(",")] if given.columns else []
    options = ReadOptions(columns=columns, skip=given.skip)
    table = read_content(content, name, options, backend().settings.max_upload_bytes)
    dataset = datasets.save(backend().database, table, current_user())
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
