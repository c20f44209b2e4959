"""What a verdict does not cover, though the user may think that it does."""

from railgram.analysis.links.tracker import LinkTracker
from railgram.captures.reading import Reading
from railgram.protocols.rssp2.sessions import SessionTracker
from railgram.support.findings import Text

_NO_KEY = Text(
    "RSSP-II MACs are unverified, so forgeries would pass. That needs a key (--option kmac=KEY) and the handshake",
    "RSSP-II的MAC未验证，伪造的消息无法发现。验证需要密钥（--option kmac=KEY）和握手过程",
)


def unchecked(reading: Reading, tracker: LinkTracker) -> list[Text]:
    """For a reading that has come to its end."""
    lines = [] if tracker.frames else reading.describe_skipped()
    if any(link.protocol == "rssp2" for link in tracker.links) and not reading.layering.reader(SessionTracker).has_keys:
        lines.append(_NO_KEY)
    return lines
