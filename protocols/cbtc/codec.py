"""CBTC packets from and to bytes: codec `gal` for five interfaces, and `ats-ats`."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, ClassVar

from railgram.protocols.cbtc import ats_vobc, ci_ci, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.ats_ats import INTERFACE_TYPES, AtsFrame, AtsMessage
from railgram.protocols.cbtc.ats_records import Device
from railgram.protocols.cbtc.codes import Interface
from railgram.protocols.cbtc.colours import describe_colour
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.profiles import PROFILES, Profile
from railgram.protocols.cbtc.summaries import SUMMARIES
from railgram.schema import Finding, Layer, Message, Schema, Text
from railgram.schema.codec import Options, SchemaCodec, choice_option, integer_option, option_error
from railgram.schema.marks import mark, place_of
from railgram.schema.schema import walk
from railgram.schema.steps import Number
from railgram.schema.summaries import Audience
from railgram.schema.trees import Tree
from railgram.schema.values import Legal
from railgram.schema.wording import Span

PACKET_TYPES: dict[int, type[Packet]] = {
    Interface.ZC_VOBC: zc_vobc.ZcVobcPacket,
    Interface.ATS_VOBC: ats_vobc.AtsVobcPacket,
    Interface.VOBC_CI: vobc_ci.VobcCiPacket,
    Interface.ZC_ZC: zc_zc.ZcZcPacket,
    Interface.CI_CI: ci_ci.CiCiPacket,
}
_SENDERS: dict[int, dict[str, tuple[int, ...]]] = {
    Interface.ZC_VOBC: {"ZC": zc_vobc.FROM_ZC, "VOBC": zc_vobc.FROM_VOBC},
    Interface.ATS_VOBC: {"ATS": ats_vobc.FROM_ATS, "VOBC": ats_vobc.FROM_VOBC},
    Interface.VOBC_CI: {"CI": vobc_ci.FROM_CI, "VOBC": vobc_ci.FROM_VOBC},
}
_DOOR_CODES = Legal(vobc_ci.DOOR_CODES)
_ATS_PROFILES = {number: profile for profile, number in INTERFACE_TYPES.items()}
_SCHEMA_OPTIONS = ("profile", "expect_protocol_version", "expect_data_version", "dwell_bytes", "extension_types")


@lru_cache(maxsize=256)
def _schema(
    root: type[Message],
    profile: object,
    protocol_version: object,
    data_version: object,
    dwell_bytes: object,
    extension_types: tuple[object, ...],
    colour_order: str = "little",
) -> Schema[Any]:
    """The values are as the user gave them, in the order of `_SCHEMA_OPTIONS`, and are checked here."""
    given = dict(zip(_SCHEMA_OPTIONS, (profile, protocol_version, data_version, dwell_bytes), strict=False))
    options = {
        "profile": choice_option(given, "profile", *PROFILES),
        "expect_protocol_version": integer_option(given, "expect_protocol_version", 8),
        "expect_data_version": integer_option(given, "expect_data_version", 32),
        "dwell_bytes": choice_option(given, "dwell_bytes", 2, 4),
        "extension_types": tuple(
            integer_option({"extension_types": n}, "extension_types", 16) for n in extension_types
        ),
    }
    if options["profile"] == "camet":
        options["dwell_bytes"] = 2
    return Schema(
        root, "gal" if root is Packet else "ats-ats", joined=root is AtsMessage, colour_order=colour_order, **options
    )


_PLAIN = {profile: _schema(Packet, profile, None, None, 2, ()) for profile in (None, *PROFILES)}
_GAL_INTERFACE, _GAL_LENGTH = (place_of(_PLAIN[None], name) for name in ("interface_type", "data_length"))
_ATS = _schema(AtsFrame, None, None, None, 2, ())
_ATS_START, _ATS_INTERFACE = mark(_ATS, "frame_start"), place_of(_ATS, "interface_type")
_ATS_HEADER_BYTES = place_of(_ATS, "message_count").end
_BYTES_BEFORE_COLOUR = place_of(_ATS, "colour_length", Device).end


def ats_profile(data: bytes) -> Profile | None:
    """The profile that an ATS-ATS frame's interface_type announces."""
    return _ATS_PROFILES.get(_ATS_INTERFACE.read(data)) if len(data) >= _ATS_INTERFACE.end else None


def _is_ats(data: bytes) -> bool:
    return _ATS_START.fits(data) or (_GAL_INTERFACE.read(data) not in PACKET_TYPES and ats_profile(data) is not None)


def decode(
    data: bytes,
    *,
    profile: Profile | None = None,
    expect_protocol_version: int | None = None,
    expect_data_version: int | None = None,
    dwell_bytes: int | None = 2,
    extension_types: Collection[int] = (),
) -> Packet | AtsFrame:
    """One packet of any of the six interfaces. The profile defaults to `dbj50`; an ATS-ATS frame shows its own.

    `extension_types` are message types that the project has added; they are read as `payload`. With `dwell_bytes=None`,
    the length of an `ato_command` tells how wide its `dwell_time` is.
    """
    # Looking up the options would cost a tenth of the whole call.
    plain = expect_protocol_version is None and expect_data_version is None and dwell_bytes == 2 and not extension_types
    packet: Packet | AtsFrame | None = _PLAIN[profile].accept(data) if plain and profile in _PLAIN else None
    if packet is None:
        values = profile, expect_protocol_version, expect_data_version, dwell_bytes, tuple(extension_types)
        codec = ATS_CODEC if _is_ats(data) else GAL_CODEC
        packet = codec.inspect(data, dict(zip(_SCHEMA_OPTIONS, values, strict=True))).checked()
    return packet


def encode(
    packet: Packet | AtsFrame,
    *,
    profile: Profile | None = None,
    expect_protocol_version: int | None = None,
    expect_data_version: int | None = None,
    dwell_bytes: int = 2,
    extension_types: Collection[int] = (),
    strict: bool = True,
    recompute: bool = True,
) -> bytes:
    """The reverse of `decode`, with lengths and counts computed. Fields of the other profile are left out."""
    root = AtsFrame if isinstance(packet, AtsFrame) else Packet
    if root is AtsFrame and profile is None and packet.interface_type == INTERFACE_TYPES["camet"]:
        profile = "camet"
    schema = _schema(root, profile, expect_protocol_version, expect_data_version, dwell_bytes, tuple(extension_types))
    return schema.encode(packet, strict=strict, recompute=recompute)


def as_construct(
    message: type[Message] | None = None,
    *,
    profile: Profile | None = None,
    expect_protocol_version: int | None = None,
    expect_data_version: int | None = None,
    dwell_bytes: int = 2,
    extension_types: Collection[int] = (),
) -> Tree:
    """One packet of any interface as a tree of construct's own classes. See docs/reference/construct.md.

    `message` narrows it to one kind of packet, message or record, such as `zc_vobc.TrainControl`. The options are
    those of `decode`.
    """
    values = profile, expect_protocol_version, expect_data_version, dwell_bytes, tuple(extension_types)
    return _tree(message, *values)


@lru_cache(maxsize=256)
def _tree(message: type[Message] | None, profile: Profile | None, *values: Any) -> Tree:
    from railgram.schema.readers.construct_tree import either

    if message is None:
        trees = {False: _tree(Packet, profile, *values), True: _tree(AtsFrame, profile, *values)}
        return either(trees, _ATS_INTERFACE.end, _is_ats, lambda fields: "dual_net_sequence" in fields)
    if message is AtsFrame and profile is None:
        by_profile = {name: _tree(AtsFrame, name, *values) for name in PROFILES}
        return either(by_profile, _ATS_INTERFACE.end, lambda data: ats_profile(data) or "dbj50", _ats_profile_of_fields)
    return _schema(AtsFrame if message is AtsFrame else Packet, profile, *values).as_construct(message)


def _ats_profile_of_fields(fields: Mapping[str, Any]) -> Profile:
    return "camet" if "cycle_ms" in fields else "dbj50"


def roles(packet: Packet | AtsFrame) -> tuple[str, str] | None:
    """What sent a packet and what receives it: ZC, VOBC, CI or ATS. None if its messages do not tell."""
    if isinstance(packet, AtsFrame):
        return "ATS", "ATS"
    if isinstance(packet, zc_zc.ZcZcPacket | ci_ci.CiCiPacket):
        role = str(packet.interface_type)[:2]
        return role, role
    sides = _SENDERS.get(packet.interface_type, {})
    for message in getattr(packet, "messages", None) or ():
        for sender, types in sides.items():
            if message.message_type in types:
                return sender, next(other for other in sides if other != sender)
    return None


class _CbtcCodec(SchemaCodec):
    root: type[Message]
    option_names: ClassVar[tuple[str, ...]] = _SCHEMA_OPTIONS
    summaries = SUMMARIES

    def schema(self, options: Options) -> Schema[Any]:
        get = options.get
        if len(options) == 1 and self.root is Packet and (profile := get("profile")) in PROFILES:
            return _PLAIN[profile]
        types = get("extension_types") or ()
        types = tuple(types) if isinstance(types, list | tuple | set) else tuple(str(types).strip("[]").split(","))
        try:
            return _schema(
                self.root,
                get("profile"),
                get("expect_protocol_version"),
                get("expect_data_version"),
                get("dwell_bytes"),
                types,
                **self._colour_order(options),
            )
        except TypeError:
            raise option_error(
                ", ".join(name for name in _SCHEMA_OPTIONS if name in options), Text("a number or a name", "数字或名称")
            ) from None

    def _colour_order(self, options: Options) -> dict[str, str]:
        """Nothing if it is the default, so that equal schemas are made once."""
        is_big = self.root is not Packet and choice_option(options, "colour_order", "little", "big") == "big"
        return {"colour_order": "big"} if is_big else {}

    def inspect(self, data: bytes, options: Options) -> Layer:
        schema = self.schema(options)
        message, findings = schema.inspect(data)
        if len(options) > 1 or not options.get("profile"):
            options = {n: options[n] for n in self.option_names if options.get(n) not in (None, ())}
            options["profile"] = schema.options["profile"]
        return Layer(self, message, data, findings, options)

    def summary(self, layer: Layer, audience: Audience) -> str:
        return f"{super().summary(layer, audience)} [{layer.options['profile']}]"

    def meaning(self, layer: Layer, span: Span, audience: Audience) -> str:
        """An illegal value is no quantity: 0xFF is not 255 km/h."""
        step = span.step
        if isinstance(step, Number) and step.unit and step.allowed and span.value not in step.allowed:
            return audience.say("illegal", "非法值")
        return super().meaning(layer, span, audience)


class GalCodec(_CbtcCodec):
    name = "gal"
    root = Packet

    def recognise(self, data: bytes) -> bool:
        return self.resembles(data) and _GAL_LENGTH.read(data) == len(data) - _GAL_LENGTH.end

    def resembles(self, data: bytes) -> bool:
        return len(data) >= _GAL_LENGTH.end and _GAL_INTERFACE.read(data) in PACKET_TYPES

    def inspect(self, data: bytes, options: Options) -> Layer:
        layer = super().inspect(data, options)
        if layer.findings and layer.options["profile"] == "dbj50":
            layer.findings[:] = [_with_daily_check_hint(finding, layer.message) for finding in layer.findings]
            if options.get("dwell_bytes") is None and _has_command_of_other_length(layer):
                # DBJ50 prints dwell_time as 4 bytes. Two stray bytes after a message would fit that length too.
                return min(layer, super().inspect(data, {**options, "dwell_bytes": 4}), key=_errors)
        return layer

    def meaning(self, layer: Layer, span: Span, audience: Audience) -> str:
        if span.step.name == "N_PSD_CMD_CODE" and span.value and span.value in _DOOR_CODES:
            up, point, cars = span.value >> 7, span.value >> 5 & 3, span.value & 0x1F
            return audience.say(
                f"{'up' if up else 'down'}, stopping point {point}, {cars} cars",
                f"{'上' if up else '下'}行，第{point}停车点，{cars}节编组",
            )
        return super().meaning(layer, span, audience)


def _errors(layer: Layer) -> int:
    return sum(finding.severity == "error" for finding in layer.findings)


def _has_command_of_other_length(layer: Layer) -> bool:
    paths = {finding.path for finding in layer.findings if finding.code == "gal.bad_length"}
    return bool(paths) and any(
        isinstance(record, ats_vobc.AtoCommand) and f"{prefix}message_length" in paths
        for prefix, record in walk(layer.message)
    )


def _with_daily_check_hint(finding: Finding, packet: Packet) -> Finding:
    """DBJ50's table opens with its own type, which may be left over from a draft."""
    if finding.field != "message_length" or finding.found != 12:
        return finding
    if not any(
        isinstance(r, ats_vobc.DailyCheck) and finding.path == f"{prefix}message_length" for prefix, r in walk(packet)
    ):
        return finding
    hint = Text(
        " (this equipment may leave out inner_type, which may be a misprint in DBJ50)",
        "（该设备可能省略了消息类型字段，该字段或为DBJ50的印刷遗留）",
    )
    return finding._replace(message=finding.message + hint.en, message_zh=finding.message_zh + hint.zh)


class AtsCodec(_CbtcCodec):
    name = "ats-ats"
    root: type[Message] = AtsFrame
    option_names = (*_SCHEMA_OPTIONS, "colour_order")

    def recognise(self, data: bytes) -> bool:
        return _ATS_START.fits(data) and ats_profile(data) is not None

    def resembles(self, data: bytes) -> bool:
        return _is_ats(data) and len(data) > _ATS_HEADER_BYTES

    def inspect(self, data: bytes, options: Options) -> Layer:
        return super().inspect(data, options if options.get("profile") else {**options, "profile": ats_profile(data)})

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        if not options.get("profile"):
            options = {**options, "profile": _ats_profile_of_fields(fields)}
        return super().build(fields, options, strict=strict)

    def as_construct(self, options: Options | None = None) -> Tree:
        if self.root is not AtsFrame or (options and options.get("profile")):
            return super().as_construct(options)
        settled = self.schema(options or {}).options
        return _tree(AtsFrame, None, *(settled[name] for name in _SCHEMA_OPTIONS[1:]))

    def meaning(self, layer: Layer, span: Span, audience: Audience) -> str:
        if getattr(span.step, "kind", "") == "line":
            letters = span.value.to_bytes(4).lstrip(b"\0 ")
            return f'"{letters.decode()}"' if len(letters) > 1 and letters.isalnum() else ""
        if span.step.name == "colour_code":
            device = Device(
                device_id=0, device_type=layer.data[span.start // 8 - _BYTES_BEFORE_COLOUR], colour_code=span.value
            )
            return describe_colour(device, layer.options["profile"], layer.options.get("colour_order", "little")).say(
                audience.lang
            )
        return super().meaning(layer, span, audience)


class JoinedAtsCodec(AtsCodec):
    """The message that several fragments make. It was never on the wire in this form."""

    name = "ats-ats-joined"
    root = AtsMessage

    def summary(self, layer: Layer, audience: Audience) -> str:
        return audience.say("joined ", "重组后：") + self.summariser(layer.options).message(layer.message, audience)


GAL_CODEC, ATS_CODEC, JOINED_ATS_CODEC = GalCodec(), AtsCodec(), JoinedAtsCodec()
