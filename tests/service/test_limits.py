import gzip
import io
import pickle
import sys
import zipfile

import numpy as np
import psutil
import pytest

import bootfit
from tests.service.processes import ENDLESS, FIT, Service, chunks_of, raw_data

LIMITS = {
    "max_upload_bytes": 10_000_000,
    "max_columns": 20,
    "max_formula_length": 100,
    "max_formula_depth": 12,
    "max_parameters": 6,
    "max_replicas": 10_000_000,
    "max_replica_values": 50_000_000,
    "max_work_seconds": 2000,
    "max_job_seconds": 3,
    "max_queued_jobs": 3,
    "max_result_bytes": 100_000,
}
HUGE = 400 << 20  # bytes, which the capped server could not hold


@pytest.fixture(scope="module")
def capped(tmp_path_factory, new_database):
    with Service(tmp_path_factory.mktemp("capped"), 1, database_url=new_database(), **LIMITS) as service:
        service.client.submit(FIT, raw_data()).wait()
        for process in (service.part("bootfit_service")[1], service.part("bootfit_worker")[1]):
            if sys.platform == "linux":
                process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + (200 << 20),) * 2)
        yield service


def zipped(name, content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as opened:
        opened.writestr(name, content)
    return archive.getvalue()


def npy_header(shape, dtype):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": dtype, "fortran_order": False, "shape": shape})
    return header.getvalue()


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (lambda: b"1\n" * 6_000_000, "upload_bytes"),
        (lambda: iter([b"1\n" * 500_000] * 12), "upload_bytes"),
        (lambda: b"1\n" * 2_000_000, "upload_bytes"),
        (lambda: gzip.compress(b"1\n" * (1 << 20)) * (HUGE >> 21), "upload_bytes"),
        (lambda: zipped("x.npy", bytes(HUGE)), "upload_bytes"),
        (lambda: zipped("xl/workbook.xml", bytes(20 << 20)), "upload_bytes"),
        (lambda: npy_header((10**12,), "<f8"), "upload_bytes"),
        (lambda: zipped("x.npy", npy_header((9_000_000,), "|i1") + bytes(9_000_000)), "upload_bytes"),
        (lambda: b"1 " * 21 + b"\n", "columns"),
        (lambda: b"1 " * 4_000_000, "columns"),
        (lambda: npy_header((1, 1000), "<f8"), "columns"),
    ],
)
def test_an_upload_past_a_limit_names_it(capped, content, limit):
    answer = capped.http.post("/datasets", content=content())
    assert answer.status_code in (413, 422)
    assert f"BOOTFIT_MAX_{limit.upper()}" in answer.json()["error"]["message"]


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({"model": "a" + " + 0*L" * 1_000_000}, "formula_length"),
        ({"model": "-" * 15 + "a*L"}, "formula_depth"),
        ({"model": "a+b*L+c*L+d*L+e*L+f*L+g*L"}, "parameters"),
        ({"parameters": {"A": {"per": "L"}}}, "parameters"),
        ({"bootstrap": {"replicas": 10_000_001}}, "replicas"),
        (ENDLESS | {"derived": dict.fromkeys("pqr", "w")}, "replica_values"),
        (ENDLESS | {"y": "mean(T)" + "".join(f"+mean(T^{n})" for n in range(2, 9)), "copies": 16}, "work_seconds"),
        (ENDLESS, "job_seconds"),
    ],
)
def test_a_job_past_a_limit_names_it(capped, change, limit):
    spec = FIT | {"derived": {}} | change
    copies = spec.pop("copies", 1)
    data = {name: np.tile(values, copies) for name, values in raw_data().items()}
    with pytest.raises(bootfit.BootfitError, match=f"BOOTFIT_MAX_{limit.upper()}"):
        capped.client.submit(spec, data).result(timeout=180)


def test_a_result_past_its_limit_fails_at_the_first_attempt(capped):
    job = capped.client.submit({"kind": "average", "group_by": "k"}, {"k": np.arange(2000) % 500, "x": np.arange(2000)})
    with pytest.raises(bootfit.JobFailed, match="BOOTFIT_MAX_RESULT_BYTES"):
        job.result(timeout=180)
    assert (job.status().error.code, [chunk.attempt for chunk in chunks_of(capped, job)]) == ("too_large", [1])


def test_a_user_can_queue_only_so_many(capped):
    dataset = capped.client.upload(raw_data())
    jobs = capped.client.sweep([ENDLESS] * 3, dataset)
    with pytest.raises(bootfit.Refused, match="BOOTFIT_MAX_QUEUED_JOBS"):
        capped.client.submit(ENDLESS, dataset)
    for job in jobs:
        job.cancel()
    assert capped.client.submit({"kind": "average"}, dataset).wait().state == "done"


def test_no_pickle_is_loaded(capped, tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    array = io.BytesIO()
    np.save(array, np.array([Marker()]), allow_pickle=True)
    for content in (pickle.dumps(Marker()), array.getvalue(), zipped("x.npy", array.getvalue())):
        assert capped.http.post("/datasets", content=content).status_code == 422
    assert not (tmp_path / "loaded").exists()
