"""One line for an RSSP-II packet."""

from railgram.protocols.rssp2 import packets
from railgram.protocols.rssp2.reasons import DETAILED, disconnect_reason
from railgram.schema import one_of, this
from railgram.schema.summaries import Phrase, Summaries

_PAIR = this.reason * 256 + this.sub_reason
_OF_PAIRS = {reason * 256 + sub_reason: disconnect_reason(reason, sub_reason) for reason, sub_reason in DETAILED}
_OF_REASONS = {reason: disconnect_reason(reason, 0) for reason in range(256)}
_REASON = "{reason:d}/{sub_reason:d} ({words})"

SUMMARIES = Summaries(
    {
        packets.ConnectRequest: [Phrase("{calling_id}->{called_id}")],
        packets.ConnectConfirm: [Phrase("from {responding_id}", "来自{responding_id}")],
        packets.Disconnect: [
            Phrase(_REASON, when=one_of(_PAIR, *_OF_PAIRS), words=_PAIR, names=_OF_PAIRS),
            Phrase(_REASON, when=~one_of(_PAIR, *_OF_PAIRS), words=this.reason, names=_OF_REASONS),
        ],
        packets.SaiMessage: [Phrase("SN={SN:d}")],
        packets.EcMessage: [Phrase("EC={ec_counter:d}")],
        packets.EcStart: [Phrase("period_ms={ec_period:d}")],
        packets.OffsetEnd: [Phrase("check={check_result:d}")],
    },
    label="RSSP-II",
    titled_by={packets.KeepAlive: "packet_type", packets.Switch: "packet_type", packets.SaiMessage: "message_type"},
)
