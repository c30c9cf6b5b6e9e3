"""Gathers doubts about many quantities into one diagnostic for each code."""

from bootfit.schema.results import Diagnostic

_MOST_NAMED = 4


class Findings:
    def __init__(self) -> None:
        self._found: dict[tuple[str, str], list[str]] = {}

    def add(self, code: str, finding: str, advice: str) -> None:
        """`finding` is what was seen in one place; `advice` is the same wherever that is seen."""
        findings = self._found.setdefault((code, advice), [])
        if finding not in findings[:_MOST_NAMED]:
            findings.append(finding)

    def copy(self) -> "Findings":
        twin = Findings()
        twin._found = {key: list(findings) for key, findings in self._found.items()}
        return twin

    def diagnostics(self) -> list[Diagnostic]:
        diagnostics = []
        for (code, advice), findings in self._found.items():
            rest = f"; and {len(findings) - _MOST_NAMED:,} more" if len(findings) > _MOST_NAMED else ""
            diagnostics.append(Diagnostic(code=code, message=f"{'; '.join(findings[:_MOST_NAMED])}{rest}. {advice}"))
        return diagnostics
