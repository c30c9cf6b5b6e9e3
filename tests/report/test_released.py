import json
from pathlib import Path

import pytest

from bootfit.results import AnyResult
from tests.report.results import provenance_of

DUMP = json.loads((Path(__file__).parents[1] / "service/released/0001/dump.json").read_text())


@pytest.mark.parametrize(("place", "kind"), list(enumerate(["fit", "average", "select"])))
def test_a_result_of_the_first_release_prints_plots_and_says_what_to_quote(place, kind):
    stored = DUMP["results"][place]
    (spec,) = (job["spec"] for job in DUMP["jobs"] if job["number"] == stored["job_number"])
    result = AnyResult.model_validate(json.loads(stored["body"]) | {"provenance": provenance_of(json.loads(spec))}).root
    assert result.kind == kind
    assert all(quote.text in str(result) and "few_bins" in quote.warnings for quote in result.quotes().values())
    assert ("uncorrelated fit" in str(result)) == (kind != "average")
    assert "include the correlations" not in result.methods()
    assert all(figure.axes[0].has_data() for figure in result.plot())
