"""Where a result came from, in words."""

import json
from collections import defaultdict
from collections.abc import Mapping

from bootfit.report.cells import counted
from bootfit.schema.refusal import listing
from bootfit.schema.results import Provenance, Result


def title_of(result: Result) -> str:
    return f"bootfit {result.kind} {result.provenance.job if result.provenance else ''}"


def facts_of(origin: Provenance) -> dict[str, str]:
    hosts: dict[str, float] = defaultdict(float)
    for chunk in origin.chunks:
        hosts[chunk.host] += chunk.seconds
    stream = origin.stream
    return {
        "job": origin.job + f", with the stored result of {origin.cached_from}" * origin.cached,
        "submitted": f"{origin.submitted_at:%Y-%m-%d %H:%M:%S} UTC, by {origin.user}",
        "data": f"@{stream.name}, when it had {stream.rows:,} rows" if stream else listing(origin.files) or "arrays",
        "SHA-256": origin.sha256,
        "seed": str(origin.seed),
        "versions": ", ".join(f"{package} {version}" for package, version in origin.versions.items()),
        "work": f"{counted(len(origin.chunks), 'chunk')}; "
        + listing(f"{seconds:.3g} s on {host}" for host, seconds in hosts.items()),
    }


def spec_text(spec: Mapping[str, object]) -> str:
    """A line for each key, and for each step."""
    given = _given(spec)
    if isinstance(steps := given.pop("steps", None), list):
        given |= {f"steps[{place}]": _given(step) for place, step in enumerate(steps)}
    return "\n".join(f"{key}: {json.dumps(value, ensure_ascii=False):.2000}" for key, value in given.items())


def _given(keys: Mapping[str, object]) -> dict[str, object]:
    given = {key: value for key, value in keys.items() if value not in (None, [], {})}
    return {key: _given(value) if isinstance(value, Mapping) else value for key, value in given.items()}
