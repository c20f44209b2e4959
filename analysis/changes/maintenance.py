"""What devices report to the maintenance system, as changes of the data class `maintenance`."""

from railgram.analysis.changes.model import Change, Key, Place, Worded
from railgram.analysis.links import events
from railgram.analysis.links.link import DESTINATION, SOURCE
from railgram.support.findings import Text

MAINTENANCE = "maintenance"
MaintenanceEvent = events.Reported | events.ReportsStopped | events.ReportsResumed


def maintenance_changes(event: MaintenanceEvent, place: Place) -> list[Change]:
    link = event.link
    sender, receiver = (Worded(Text(link.end_name(n, "en"), link.end_name(n, "zh"))) for n in (SOURCE, DESTINATION))
    known = link.device(SOURCE)
    key: Key = (("device", sender),)
    if known and known.role == "VOBC" and known.id is not None:
        key = (("train", known.id), *key)
    if isinstance(event, events.Reported):
        return [
            Change(
                *(event.time, "", MAINTENANCE, (*key, ("item", Worded(each.what))), each.news),
                *(each.old and Worded(each.old), each.new and Worded(each.new), place),
                fault=each.news == "fault",
                details={"name": each.field},
            )
            for each in event.changed
        ]
    if isinstance(event, events.ReportsStopped):
        old, new, held = "flowing", "silent", None
    elif event.ending == "resumed":
        old, new, held = "silent", "flowing", event.time - event.since
    else:
        return []
    details = {"limit": link.timeout}
    return [
        Change(event.time, "", MAINTENANCE, (*key, ("peer", receiver)), "link", old, new, place, held, False, details)
    ]
