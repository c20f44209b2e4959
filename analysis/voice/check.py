"""Voice in `check`: its findings, and the calls of its HTML report."""

from __future__ import annotations

from typing import TYPE_CHECKING

from railgram.analysis.voice.analysis import VoiceAnalysis
from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.findings import VoiceFinding, findings_of
from railgram.analysis.voice.spool import Spool
from railgram.analysis.voice.streams import Stream
from railgram.captures.batch import Batch
from railgram.captures.site import Site
from railgram.protocols.voice.call_table import VoiceConfig
from railgram.schema.codec import Options
from railgram.support.findings import Finding, Language, Text

if TYPE_CHECKING:
    from railgram.analysis.voice.report import CallsSection

MAX_FINDINGS = 10_000
_TOO_MANY = Text(
    f"calls and streams gave {MAX_FINDINGS:,} findings; later ones are not listed: see `railgram voice streams`",
    f"呼叫和语音流的问题已达{MAX_FINDINGS:,}条，此后的不再列出，见`railgram voice streams`",
)


def site_config(site: Site) -> VoiceConfig:
    config = VoiceConfig.from_table(site.table("voice"))
    return config.with_options({"payload_types": site.options.get("payload_types", {})})


class VoiceCheck:
    """Feed it batches, then call `finish`. With `html`, `section.html()` then gives the report's calls."""

    def __init__(
        self, site: Site, lang: Language = "en", *, html: bool = False, options: Options | None = None
    ) -> None:
        config = site_config(site).with_options({"payload_types": (options or {}).get("payload_types", {})})
        self._spool = Spool() if html else None
        self._analysis = VoiceAnalysis(config.payload_types, self._spool, drop_duplicates=True)
        self._findings: list[VoiceFinding] = []
        self.section: CallsSection | None = None
        if html:
            from railgram.analysis.voice import report

            self.section = report.CallsSection(config.gateway, lang)

    def feed(self, batch: Batch) -> None:
        self._take(self._analysis.feed(batch))

    def finish(self) -> list[VoiceFinding]:
        self._take(self._analysis.finish())
        if self._spool:
            self._spool.close()
        return self._findings

    def _take(self, closed: list[Stream | Call]) -> None:
        for found in closed:
            for each in findings_of(found):
                if len(self._findings) < MAX_FINDINGS:
                    self._findings.append(each)
                elif len(self._findings) == MAX_FINDINGS:
                    notice = Finding("capture.limit", "warning", *_TOO_MANY)
                    self._findings.append(VoiceFinding(notice, each.frame, each.time_ns))
            if self.section:
                self.section.add(found)
