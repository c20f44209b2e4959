"""What can be fuzzed: a schema by its codec's name, and the safety layer that must be made right around each case."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from railgram.captures.registry import check_option_names, codec_named
from railgram.protocols import rssp1, rssp2
from railgram.protocols.rssp2.codec import authenticator_from
from railgram.schema import InputError, Message, Schema
from railgram.schema.codec import Options, SchemaCodec, choice_option, integer_option
from railgram.schema.generate.mutations import Fault, Mutant, WrongBody
from railgram.schema.generate.specimens import Specimen

WRAPPERS = ("rssp1", "rssp2")
_SAFETY_WORDS = ("SVC_1", "SVC_2", "SEQENQ_1", "SEQENQ_2", "SEQINI_1", "SEQINI_2")


@dataclass(eq=False, kw_only=True)
class Forgery(Fault):
    """One bit of a safety word or MAC is wrong. `Subject.finish` flips it, once it has made the word right."""

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        place = next((place for place in specimen.places if place.path == self.field), None)
        return Mutant(specimen, "reject", place) if place and super().apply(specimen, roll) else None


@dataclass(frozen=True)
class Subject:
    name: str
    schema: Schema[Any]
    options: Options = field(default_factory=dict, repr=False)
    size: int | None = None
    """In bits, for a format that is filled up to a fixed size."""
    without: frozenset[type[Message]] = frozenset()
    left_alone: Callable[[Fault], bool] = lambda fault: False
    wrap: str | None = None
    signed: Mapping[type[Message], Collection[str]] = field(default_factory=dict)
    """The fields that `sign` computes."""
    sign: Callable[[bytes, Specimen], bytes] | None = None
    enclose: Callable[[bytes], bytes] | None = None

    def adapt(self, faults: dict[str, Fault]) -> dict[str, Fault]:
        kept = {
            name: fault
            for name, fault in faults.items()
            if not self.left_alone(fault) and fault.field not in self.signed.get(fault.kind, ())
        }
        for name, fault in faults.items():
            for word in self.signed.get(fault.kind, ()) if fault.rule == "valid" else ():
                rule, clause = ("bad_mac", "Subset-037 7.2.2.2") if word == "MAC" else ("bad_safety_word", fault.clause)
                forgery = Forgery(kind=fault.kind, field=word, label="wrong", rule=rule, clause=clause)
                kept[f"{name.removesuffix('/valid')}/{word}/wrong"] = forgery
        return kept

    def finish(self, data: bytes, fault: Fault, mutant: Mutant) -> bytes:
        specimen = mutant.specimen
        is_whole = len(data) == len(specimen.data) and not (isinstance(fault, WrongBody) and fault.change < 0)
        if self.sign and self.signed.get(type(specimen.message)) and is_whole:
            signed = bytearray(self.sign(data, specimen))
            if isinstance(fault, Forgery) and mutant.place:
                signed[mutant.place.start // 8] ^= 1
            data = _with_same_crc_error(data, bytes(signed)) if self.name == "rssp1" else bytes(signed)
        return self.enclose(data) if self.enclose else data


def own_decoder(name: str, options: Options, wrap: str | None, data: bytes) -> None:
    """railgram's own codec as a target."""
    if wrap:
        outer = codec_named(wrap).inspect(data, options)
        data = outer.checked().user_data
    codec_named(name).inspect(data, options).checked()


def subject_named(name: str | Schema[Any], options: Options | None = None, wrap: str | None = None) -> Subject:
    """`name` is a codec, a layout that has been loaded, or a schema. `options` are those of `decode`."""
    given = {key: value for key, value in (options or {}).items() if value is not None}
    m_version = integer_option({"m_version": given.pop("m_version", None)}, "m_version", 7)
    check_option_names(given)
    if wrap not in (None, *WRAPPERS):
        raise InputError(f"cases can be wrapped in {' or '.join(WRAPPERS)}")
    extras: dict[str, Any] = {"options": given, "wrap": wrap, "enclose": wrap and _encloser(wrap, given)}
    if isinstance(name, Schema):
        return Subject(name.codec, name, **extras)
    if name == "balise":
        return _balise(given, m_version, extras)
    codec = codec_named(name)
    if not isinstance(codec, SchemaCodec):
        raise InputError(f"{name} is text and has no schema, so no cases can be derived for it")
    schema = codec.schema(given)
    if "profile" in schema.options:
        given["profile"] = schema.options["profile"]
    if name == "rssp1" and (words := _rssp1_words(given)):
        kinds: list[type[Message]] = [
            rssp1.RSD,
            rssp1.SSE,
            *([rssp1.SSR] if {"DATAVER", "SEQENQ"} <= words.keys() else []),
        ]
        extras["signed"] = {kind: [n for n in _SAFETY_WORDS if n in kind.declaration.attributes] for kind in kinds}
        extras["sign"] = partial(_sign_rssp1, words)
    elif name == "rssp2" and (keys := _rssp2_keys(given)):
        authenticator = authenticator_from(keys)
        assert authenticator
        with_mac = [kind for kind in schema.layouts.concrete(schema.root) if "MAC" in kind.declaration.attributes]
        needs_randoms = () if {"RA", "RB"} <= keys.keys() else (rssp2.ConnectConfirm, rssp2.AU3)
        extras["signed"] = {kind: ["MAC"] for kind in with_mac if kind not in needs_randoms}
        extras["sign"] = lambda data, _: authenticator.sign(data)
    return Subject(name, schema, **extras)


def _balise(options: dict[str, Any], m_version: int | None, extras: dict[str, Any]) -> Subject:
    from railgram.telegrams.schemas import DIALECTS, schema_for

    options["dialect"] = choice_option(options, "dialect", *DIALECTS)
    size = choice_option(options, "bits", 830, 210)
    schema = schema_for(options["dialect"], 16 if m_version is None else m_version, short=size == 210)
    # Another version is no fault: the codec reads it with another schema.
    return Subject("balise", schema, size=size, left_alone=lambda fault: fault.rule == "other_version", **extras)


def _rssp1_words(options: Options) -> dict[str, Any]:
    words = {name: options[name] for name in codec_named("rssp1").option_names if name in options}
    rssp1.encode(_rsd(b""), **words)  # refuses words that are malformed or do not go together
    return words if "SID" in words else {}


def _rssp2_keys(options: Options) -> dict[str, Any]:
    keys = {name: options[name] for name in codec_named("rssp2").option_names if name in options}
    rssp2.encode(_ec_data(b""), **keys)  # refuses keys that are malformed or do not go together
    return keys if authenticator_from(keys) else {}


def _rsd(user_data: bytes) -> rssp1.RSD:
    return rssp1.RSD(source_address=1, destination_address=2, sequence_number=1, SVC_1=0, SVC_2=0, user_data=user_data)


def _ec_data(user_data: bytes) -> rssp2.EcData:
    return rssp2.EcData(DF=rssp2.Role.INITIATOR, SN=1, ec_counter=1, user_data=user_data, MAC=bytes(8))


def _encloser(wrap: str, options: Options) -> Callable[[bytes], bytes]:
    if wrap == "rssp1":
        words = _rssp1_words(options)
        return lambda data: rssp1.encode(_rsd(data), strict=False, **words)
    keys = _rssp2_keys(options)
    return lambda data: rssp2.encode(_ec_data(data), strict=False, **keys)


def _sign_rssp1(words: Mapping[str, Any], data: bytes, specimen: Specimen) -> bytes:
    spans = {place.path: slice(place.start // 8, place.end // 8) for place in specimen.places}
    frame: Any = specimen.message
    right = rssp1.encode(frame.replace(user_data=data[spans["user_data"]]) if "user_data" in spans else frame, **words)
    signed = bytearray(data)
    for name in spans.keys() & _SAFETY_WORDS:
        signed[spans[name]] = right[spans[name]]
    return bytes(signed)


def _with_same_crc_error(before: bytes, after: bytes) -> bytes:
    """A CRC that was right stays right, and one that was spoilt on purpose stays spoilt."""
    crc = rssp1.frames.CRC16.compute
    return after[:-2] + (int.from_bytes(before[-2:], "little") ^ crc(before[:-2]) ^ crc(after[:-2])).to_bytes(
        2, "little"
    )
