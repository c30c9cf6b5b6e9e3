import subprocess
import sys

import pytest

from tests.service.processes import Service

# A spec's formulas and a file's contents have rules that no JSON schema can state.
CHECKS = ["--checks", "all", "--exclude-checks", "positive_data_acceptance"]


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_departure_from_the_document(tmp_path, new_database):
    with Service(tmp_path, 1, database_url=new_database()) as service:
        with service.client.stream("0") as stream:
            stream.append(x=[1, 2, 3])
            service.client.submit({"kind": "average", "bootstrap": {"replicas": 5}}, stream).wait()
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/api/v1/openapi.json", *CHECKS]
        options = [
            "--header",
            f"Authorization: Bearer {service.token}",
            "--max-examples",
            "10",
            "--seed",
            "1",
            "--no-color",
        ]
        run = subprocess.run([*command, *options], capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr
