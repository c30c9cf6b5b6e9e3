import base64
import csv
import gzip
import io
import json
import re
from concurrent.futures import ThreadPoolExecutor, as_completed

import httpx
import jsonschema
import numpy as np
import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from bootfit import Refused
from bootfit_service.api.backend import THREADS
from tests.service.processes import DIRECT, ENDLESS, FIT, raw_data

CSV = "x,y\n1,2\n2,4.5\n3,6\n"


@pytest.fixture(scope="module")
def document(service):
    return httpx.get(f"{service.url}/api/v1/openapi.json", **DIRECT).json()


def problem(response, status):
    assert (response.status_code, response.headers["Content-Type"]) == (status, "application/json")
    assert set(response.json()) == {"error"}
    assert set(response.json()["error"]) == {"code", "message", "field"}
    return response.json()["error"]


def test_the_main_job_as_curl_would_send_it(service):
    as_form = {"Content-Type": "application/x-www-form-urlencoded"}
    upload = service.http.post("/datasets", content=CSV, headers=as_form, params={"filename": "line.csv"})
    assert (upload.status_code, upload.json()["rows"]) == (201, 3)
    assert service.http.get(service.url + upload.headers["Location"]).json() == upload.json()
    spec = {"kind": "fit", "model": "a + b*x", "x": "x", "y": "y", "sigma": 0.5}
    accepted = service.http.post(
        "/jobs", content=json.dumps({"dataset": upload.json()["id"], "spec": spec}), headers=as_form
    )
    assert accepted.status_code == 202
    result = service.http.get(f"{service.url}{accepted.headers['Location']}/result", params={"wait": 30}).json()
    assert result["parameters"]["b"] == {"value": pytest.approx(2), "error": pytest.approx(0.5 / 2**0.5)}
    origin = result["provenance"]
    assert (origin["sha256"], origin["files"], origin["seed"]) == (upload.json()["sha256"], ["line.csv"], 0)
    assert origin["spec"]["levels"] == pytest.approx([0.6827, 0.9545], abs=1e-4)
    assert {"bootfit", "numpy", "scipy", "numba"} <= set(origin["versions"])


def test_csv_a_form_and_npz_give_the_same_content(service):
    archive = io.BytesIO()
    np.savez(archive, x=[1, 2, 3], y=[2, 4.5, 6])
    answers = [
        service.http.post("/datasets", content=CSV),
        service.http.post("/datasets", files={"file": ("line.csv", CSV)}),
        service.http.post("/datasets", content=archive.getvalue()),
        service.http.post("/datasets", content="title\n1 2\n2 4.5\n3 6\n", params={"skip": 1, "columns": "x,y"}),
    ]
    assert len({answer.json()["sha256"] for answer in answers}) == 1


def test_a_small_file_may_come_with_its_job(service):
    def post(**keys):
        return service.http.post(
            "/jobs", json={"spec": {"kind": "average"}} | keys, headers={"Idempotency-Key": "with"}
        )

    upload = base64.b64encode(CSV.encode()).decode()
    job = post(upload=upload).json()
    assert job["dataset"] == service.http.post("/datasets", content=CSV).json()["id"]
    assert post(dataset=job["dataset"]).json()["id"] == post(upload=upload).json()["id"] == job["id"]
    assert service.client.job(job["id"]).result().groups[0].quantities["x"].value == 2
    for keys in (
        {"upload": "not Base64"},
        {"upload": "é"},
        {"upload": upload, "dataset": "a"},
        {"upload": "MQox" * 10**5},
    ):
        assert problem(post(**keys), 422)["field"] == "upload"
    assert problem(post(), 422)["field"] == "dataset"


def test_the_docs_page_needs_nothing_from_elsewhere(service):
    page = httpx.get(f"{service.url}/api/v1/docs", follow_redirects=True, **DIRECT).text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(links) > 2
    assert [httpx.get(service.url + link, **DIRECT).status_code for link in links] == [200] * len(links)


def test_answers_match_the_openapi_document(service, document, dataset, finished):
    validate(document)
    service.http.post("/streams/described/batches", content=CSV)
    ids = {"job_id": finished.id, "dataset_id": dataset.id, "name": "described"}
    for path in [path for path in document["paths"] if not path.endswith(("replicas", "content"))]:
        for verb in set(document["paths"][path]) & {"get"}:
            for names in (ids, dict.fromkeys(ids, "abc")):
                answer = service.http.get(service.url + path.format(**names))
                described = document["paths"][path][verb]["responses"][str(answer.status_code)]["content"]
                jsonschema.validate(
                    answer.json(), described["application/json"]["schema"] | {"components": document["components"]}
                )
    body = document["paths"]["/api/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]["schema"]
    validator = jsonschema.Draft202012Validator(body | {"components": document["components"]})
    assert validator.is_valid({"dataset": "a", "spec": FIT | {"parameters": {"w": 1}}})
    assert not validator.is_valid({"dataset": "a", "spec": FIT | {"sigmma": "e"}})


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"spec": FIT | {"sigmma": "e"}}, "sigmma", "did you mean 'sigma'"),
        ({"spec": FIT | {"model": "Tc + A /"}}, "model", "^"),
        ({"spec": FIT | {"y": "mean(E)"}}, "y", "no column 'E'"),
        ({"spec": FIT | {"seed": float("nan")}}, "seed", "finite"),
        ({"spec": [1]}, "spec", "table"),
        ({"dataset": "feed"}, "dataset", "no dataset"),
        ({"dataset": "\0' OR 1=1"}, "dataset", "no dataset"),
        ({"datset": "a"}, "datset", "did you mean 'dataset'"),
    ],
)
def test_a_bad_submission_is_refused_and_makes_no_job(service, dataset, change, field, words):
    before = service.http.get("/jobs").json()["items"][:1]
    found = problem(service.http.post("/jobs", content=json.dumps({"dataset": dataset.id, "spec": FIT} | change)), 422)
    assert (found["code"], found["field"]) == ("refused", field)
    assert words in found["message"]
    assert [job["id"] for job in service.http.get("/jobs").json()["items"][:1]] == [job["id"] for job in before]


@pytest.mark.parametrize(
    ("verb", "path", "content", "status"),
    [
        ("POST", "/jobs", "{", 400),
        ("POST", "/jobs", "[" * 100_000, 400),
        ("POST", "/jobs", '{"dataset": "\\ud800"}', 400),
        ("POST", "/jobs", "null", 422),
        ("POST", "/datasets", "", 422),
        ("POST", "/datasets", "1 2\n3\n4 5\n", 422),
        ("POST", "/datasets", "1\n" * 2_600_000, 413),
        ("GET", "/jobs?limit=0", None, 422),
        ("GET", "/jobs?state=lost", None, 422),
        ("GET", "/jobs?after=abc", None, 404),
        ("GET", "/jobs/abc?wait=nan", None, 422),
        ("GET", "/jobs/abc?wait=30", None, 404),
        ("GET", "/jobs/%00%ff/result", None, 404),
        ("POST", "/jobs/abc/cancel", None, 404),
        ("GET", "/nothing", None, 404),
        ("PUT", "/jobs", None, 405),
    ],
    ids=lambda value: str(value)[:20],
)
def test_every_error_has_the_one_shape(service, verb, path, content, status):
    assert problem(service.http.request(verb, path, content=content), status)["message"]


def test_a_job_without_a_result_says_why(service, dataset):
    failed = service.client.submit(FIT | {"where": "L < 7"}, dataset)
    assert failed.wait().error.field == "model"
    assert "2 points" in problem(service.http.get(f"/jobs/{failed.id}/result"), 409)["message"]
    running = service.client.submit(ENDLESS, dataset)
    assert problem(service.http.get(f"/jobs/{running.id}/result?wait=0.05"), 409)["code"] == "not_finished"
    assert service.http.post(f"/jobs/{running.id}/cancel").json()["state"] == "cancelled"
    assert problem(service.http.get(f"/jobs/{running.id}/replicas"), 409)["code"] == "cancelled"
    assert failed.cancel().state == "failed"


def test_long_polls_cannot_take_every_thread(service, dataset):
    job = service.client.submit(ENDLESS, dataset)
    with ThreadPoolExecutor(THREADS + 10) as pool:
        polls = [pool.submit(service.http.get, f"/jobs/{job.id}?wait=30") for _ in range(THREADS + 10)]
        next(as_completed(polls))
        job.cancel()
        states = [poll.result().json()["state"] for poll in polls]
    assert {"cancelled"} < set(states)


def test_lists_come_in_pages_that_new_entries_do_not_shift(service):
    uploaded = [service.client.upload({"paged": [n]}) for n in range(3)]
    for path, create in (
        ("/datasets", lambda n: service.client.upload({"paged": [n, n]}).id),
        ("/jobs", lambda n: service.client.submit({"kind": "average"}, uploaded[n % 3]).id),
    ):
        ids = [create(n) for n in range(4)]
        first = service.http.get(path, params={"limit": 2}).json()
        create(4)
        second = service.http.get(path, params={"limit": 2, "after": first["next"]}).json()
        assert [item["id"] for item in first["items"] + second["items"]] == ids[::-1]


def test_replicas_as_csv_keep_names_as_text(service):
    spec = {
        "kind": "average",
        "group_by": "g",
        "quantities": {"=1+1": "mean(x)", 'a,"b': "var(x)"},
        "bootstrap": {"replicas": 3},
    }
    job = service.client.submit(spec, {"g": [1, 1, 2, 2], "x": [1, 2, 30, 50]})
    arrays = job.replicas()
    header, *rows = csv.reader(io.StringIO(service.http.get(f"/jobs/{job.id}/replicas?format=csv").text))
    assert header == ["group", "'=1+1", 'a,"b']
    assert np.array(rows, dtype=float).T.tolist() == [
        [0, 0, 0, 1, 1, 1],
        *(found.ravel().tolist() for found in arrays.values()),
    ]
    assert arrays["=1+1"][0].max() <= 2 < 30 <= arrays["=1+1"][1].min()
    assert "simulate" in problem(service.http.get(f"/jobs/{job.id}/replicas?method=simulate"), 404)["message"]


def test_an_upload_takes_the_keys_of_read(service):
    read = {"wide": {"columns": "c2:c3", "index": "t", "value": "C"}, "from_name": "L{L}.dat"}
    query = {"filename": "L8.dat", "read": json.dumps(read)}
    found = service.http.post("/datasets", content=gzip.compress(b"cfg;a;b\n1;0,5;2\n"), params=query).json()
    assert (found["rows"], [column["name"] for column in found["columns"]]) == (2, ["cfg", "t", "C", "L"])
    assert problem(service.http.post("/datasets", content=CSV, params={"read": "[1"}), 422)["field"] == "read"


def test_lists_filter_on_names_and_tags_as_plain_text(service):
    def ids(**wanted):
        return [status.id for status in service.client.jobs(**wanted)]

    spec, data = {"kind": "average"}, {"x": [1, 2]}
    first = service.client.submit(spec | {"name": "100% Ising_2D", "tags": ["paper'1"]}, data, tags=["Draft"]).id
    second = service.client.submit(spec, data, name="1000 IsingX2D", tags=["paper'12", "draft"]).id
    assert ids(name="ising") == [second, first]
    assert ids(name="0% ising_") == ids(tag="paper'1") == ids(tag="Draft") == [first]
    assert ids(tag="draft", user=service.client.identity().user, kind="average") == [second]
    assert ids(tag="draft", user="nobody at all") == ids(tag="%") == []


def test_a_key_gives_the_same_job_and_is_refused_for_another_submission(service, dataset):
    def post(seed):
        body = {"dataset": dataset.id, "spec": {"kind": "average", "seed": seed}}
        return service.http.post("/jobs", json=body, headers={"Idempotency-Key": "one key"})

    assert post(1).json()["id"] == post(1).json()["id"]
    assert problem(post(2), 409)["code"] == "conflict"


def test_metrics_count_jobs_workers_and_requests(service, finished):
    families = text_string_to_metric_families(service.http.get(f"{service.url}/metrics").text)
    samples = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
    assert samples["bootfit_jobs", "done"] >= 1
    assert samples["bootfit_workers", service.client.workers().version] == 2
    assert samples[("bootfit_broker_up",)] == 1
    assert samples["bootfit_request_seconds_count", "jobs.submit", "202"] >= 1


def test_data_outlives_the_jobs_that_need_it_and_results_outlive_data(service):
    data = raw_data() | {"deleted": 1}
    dataset = service.client.upload(data)
    (done := service.client.submit({"kind": "average"}, dataset)).wait()
    running = service.client.submit(ENDLESS, dataset)
    assert running.id in problem(service.http.delete(f"/datasets/{dataset.id}"), 409)["message"]
    running.delete()
    service.client.delete_dataset(dataset.id)
    assert done.result().groups[0].n == 24_000
    with pytest.raises(Refused, match="upload them again"):
        service.client.reproduce(done.id)
    service.client.upload(data)
    assert service.client.reproduce(done.id).matches
