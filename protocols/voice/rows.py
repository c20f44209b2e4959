"""SIP as a table, for `export` and `query`. RTP and RTCP are schemas, so their tables are derived."""

from railgram.protocols.voice.sip import Message

SIP_COLUMNS: dict[str, type] = {
    "method": str,
    "request_uri": str,
    "status": int,
    "reason": str,
    "call_id": str,
    "cseq": int,
    "cseq_method": str,
    "from_uri": str,
    "from_name": str,
    "from_tag": str,
    "to_uri": str,
    "to_name": str,
    "to_tag": str,
    "branch": str,
    "audio_address": str,
    "audio_port": int,
    "audio_codecs": str,
}


def sip_row(message: Message) -> dict[str, str | int | None]:
    """The columns of one message, also of a damaged one; None for what it does not have."""
    audio = message.session.audio if message.session else None
    values = (
        *(message.method, message.uri, message.status, message.reason, message.call_id),
        *(message.cseq if message.cseq[1] else (None, None)),
        *(
            part
            for party in (message.from_party, message.to_party)
            for part in (party.uri, party.display_name, party.tag)
        ),
        message.via.branch,
        *((audio.address, audio.port, " ".join(map(str, audio.formats.values()))) if audio else (None, None, None)),
    )
    return {name: None if value == "" else value for name, value in zip(SIP_COLUMNS, values, strict=True)}
