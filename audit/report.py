"""Prints findings as tables, and keeps the failures."""

from dataclasses import dataclass, field

from audit.bounds import Finding
from audit.games import Way

_ROW = "  {:<30} {:>7} {:>8} {:>6} {:>8}  {:<14} {}"


def verdict(epsilon: float, finding: Finding, leaks: bool) -> tuple[bool, str]:
    """Whether the case passes, and the words for it. With `leaks`, it has a fault to catch."""
    above = finding.bound > epsilon
    if leaks:
        return above, "caught" if above else "MISSED"
    if above:
        return False, "VIOLATION"
    if finding.ceiling <= epsilon:
        return True, "no power: these runs cannot show so large an ε"
    return True, "ok" if finding.bound else "ok, nothing seen"


@dataclass
class Report:
    failures: list[str] = field(default_factory=list)
    _title: str = ""

    def part(self, heading: str) -> None:
        print(f"\n{heading}\n{'=' * len(heading)}", flush=True)
        self._title = ""

    def case(self, title: str, way: Way, epsilon: str, finding: Finding, leaks: bool) -> None:
        if not self._title:
            print(_ROW.format("", "ε", "runs", "bound", "ceiling", "best event on", "verdict"))
        if title != self._title:
            print(title)
            self._title = title
        passed, words = verdict(float(epsilon), finding, leaks)
        name = "{} ({})".format(*way)
        figures = f"{finding.runs:,}", f"{finding.bound:.2f}", f"{finding.ceiling:.2f}"
        feature = finding.event.feature if finding.bound else "-"
        print(_ROW.format(name, epsilon, *figures, feature, words), flush=True)
        if not passed:
            self.failures.append(f"{words}: {title}, {name}")
