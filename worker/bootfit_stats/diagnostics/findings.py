"""Gathers doubts about many quantities into one diagnostic for each code."""

from bootfit.schema.results import Diagnostic

_MOST_NAMED = 4


class Findings:
    """Those of a job or, with its name, of one step."""

    def __init__(self, step: str | None = None) -> None:
        self.step = step
        self._found: dict[tuple[str, str], dict[str, None]] = {}

    def add(self, code: str, finding: str, advice: str) -> None:
        """`finding` is what was seen in one place; `advice` is the same wherever that is seen."""
        self._found.setdefault((code, advice), {})[finding] = None

    def say(self, code: str, message: str) -> None:
        """A diagnostic that stands alone."""
        self._found.setdefault((code, message), {})

    def include(self, other: "Findings", place: str = "") -> None:
        """`place` names the one of several fits that the other findings are about."""
        for (code, advice), findings in other._found.items():
            self.say(code, advice)
            for finding in findings or ([""] if place else []):
                self.add(code, f"{place}, {finding}" if place and finding else place or finding, advice)

    def copy(self) -> "Findings":
        twin = Findings(self.step)
        twin.include(self)
        return twin

    def __contains__(self, code: str) -> bool:
        return any(found == code for found, _ in self._found)

    def diagnostics(self) -> list[Diagnostic]:
        diagnostics = []
        lead = "" if self.step is None else f"In step '{self.step}': "
        for (code, advice), findings in self._found.items():
            rest = f"; and {len(findings) - _MOST_NAMED:,} more" if len(findings) > _MOST_NAMED else ""
            seen = f"{'; '.join(list(findings)[:_MOST_NAMED])}{rest}. " if findings else ""
            diagnostics.append(Diagnostic(code=code, message=lead + seen + advice, step=self.step))
        return diagnostics


def subject_of(name: str, place: str) -> str:
    return f"{name} at {place}" if place else name
