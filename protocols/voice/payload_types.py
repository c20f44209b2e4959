"""Payload types that a user names, for streams whose SDP is not at hand."""

from collections.abc import Mapping

from railgram.protocols.voice import g711
from railgram.protocols.voice.headers import small_number
from railgram.protocols.voice.sdp import COMFORT_NOISE, TELEPHONE_EVENT, Format
from railgram.support.findings import Text
from railgram.support.settings import Settings


def payload_types(table: Settings) -> dict[int, Format]:
    return dict(_payload_type(table, key) for key in table)


def payload_types_option(options: Mapping[str, object]) -> dict[int, Format]:
    given = options.get("payload_types")
    return payload_types(Settings(given, Text("option payload_types", "选项payload_types"))) if given else {}


def _payload_type(table: Settings, key: str) -> tuple[int, Format]:
    number, text = small_number(str(key).strip()), table.text(key).strip()
    if number is None or number > 127:
        raise table.error(key, Text("a payload type is a number from 0 to 127", "负载类型应为0至127的数字"))
    if text.upper() in (*g711.LAWS, TELEPHONE_EVENT, COMFORT_NOISE):
        text += f"/{g711.SAMPLE_RATE}"
    if not (meaning := Format.parse(text)):
        raise table.error(
            key,
            Text(
                "must be NAME/CLOCK_RATE, such as PCMA/8000, telephone-event/8000 or opus/48000",
                "应为“名称/时钟频率”，例如PCMA/8000、telephone-event/8000或opus/48000",
            ),
        )
    return number, meaning
