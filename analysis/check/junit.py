"""The result of `check` as JUnit test cases."""

from collections.abc import Iterable

from railgram.analysis.check.ledger import Entry, link_of
from railgram.analysis.check.result import Result
from railgram.analysis.links.link import Link
from railgram.support.junit import Case


def result_cases(result: Result) -> Iterable[Case]:
    """One for each link, which fails if the link has an error, and one for all that belongs to no link.

    What was not checked is a skipped case, and an input with nothing to check is an error.
    """
    by_link: dict[Link | None, list[Entry]] = {link: [] for link in (None, *result.links)}
    for entry in result.findings:
        by_link.get(link_of(entry), by_link[None]).append(entry)
    for link, entries in by_link.items():
        group, name = (f"railgram.{link.protocol}", link.name(result.lang)) if link else ("railgram", "capture")
        details = "\n".join(line for entry in entries for line in _lines(result, entry))
        if entries and entries[0].severity == "error":
            yield Case(group, name, "failure", result.message(entries[0]), details, entries[0].code)
        elif result.exit_status == 2:
            yield Case(group, name, "error", result.verdict(), details)
        else:
            yield Case(group, name, details=details)
    for message in filter(None, (result.filter_note, *result.unchecked)):
        yield Case("railgram.unchecked", message, "skipped", message)


def _lines(result: Result, entry: Entry) -> list[str]:
    steps = entry.explanation.evidence if entry.explanation else ()
    return [result.line(entry), *(f"  {result.step_line(step)}" for step in steps)]
