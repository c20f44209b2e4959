"""What can be fuzzed: a schema by its codec's name, and the safety layer that must be made right around each case."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, Literal

from railgram.captures.registry import check_option_names, codec_named, family_named, signalling
from railgram.schema import InputError, Message, Schema
from railgram.schema.codec import Options
from railgram.schema.formats import Signing
from railgram.schema.generate.mutations import Fault, Mutant, WrongBody
from railgram.schema.generate.specimens import Specimen
from railgram.schema.steps import Checksum
from railgram.support.findings import OR, Text


def wrappers() -> list[str]:
    """The families that cases can be put into."""
    return [family.name for family in signalling() if family.format.envelope]


@dataclass(eq=False, kw_only=True)
class Forgery(Fault):
    """One bit of a safety word or MAC is wrong. `Subject.signed` flips it, once it has made the word right."""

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
    signing: Signing | None = None
    enclose: Callable[[bytes], bytes] | None = None

    edition: Options = field(default_factory=dict)
    """Those of the options that are no secret and that a decoder must be told, such as the profile."""
    further: tuple[Schema[Any], ...] = ()
    """As in `Trial`."""

    @property
    def schemas(self) -> tuple[Schema[Any], ...]:
        return self.schema, *self.further

    def _signed(self, kind: type[Message]) -> Collection[str]:
        return self.signing.fields.get(kind, ()) if self.signing else ()

    def adapt(self, faults: dict[str, Fault]) -> dict[str, Fault]:
        kept = {
            name: fault
            for name, fault in faults.items()
            if not self.left_alone(fault) and fault.field not in self._signed(fault.kind)
        }
        for name, fault in faults.items():
            for word in self._signed(fault.kind) if fault.rule == "valid" else ():
                assert self.signing
                rule, clause = self.signing.code, self.signing.clause or fault.clause
                forgery = Forgery(kind=fault.kind, field=word, label="wrong", rule=rule, clause=clause)
                kept[f"{name.removesuffix('/valid')}/{word}/wrong"] = forgery
        return kept

    @property
    def wrapper_names(self) -> Collection[str]:
        """The fields of the safety layer around a case, which a decoder may return beside the case's own."""
        envelope = family_named(self.wrap).format.envelope if self.wrap else None
        return envelope.declaration.attributes if envelope else ()

    def signed(self, data: bytes, fault: Fault, mutant: Mutant) -> bytes:
        specimen = mutant.specimen
        is_whole = len(data) == len(specimen.data) and not (isinstance(fault, WrongBody) and fault.change < 0)
        if self.signing and self._signed(type(specimen.message)) and is_whole:
            spans = {place.path: slice(place.start // 8, place.end // 8) for place in specimen.places}
            signed = bytearray(self.signing.sign(data, specimen.message, spans))
            if isinstance(fault, Forgery) and mutant.place:
                signed[mutant.place.start // 8] ^= 1
            data = _with_same_crc_errors(data, signed, specimen)
        return data


def own_decoder(name: str, options: Options, wrap: str | None, data: bytes) -> dict[str, Any]:
    """railgram's own codec as a target."""
    if wrap:
        outer = family_named(wrap)
        data = getattr(outer.codec.inspect(data, options).checked(), outer.payload)
    layer = codec_named(name).inspect(data, options)
    layer.checked()
    return layer.fields


def subject_named(name: str | Schema[Any], options: Options | None = None, wrap: str | None = None) -> Subject:
    """`name` is a codec, a layout that has been loaded, or a schema. `options` are those of `decode`."""
    given = {key: value for key, value in (options or {}).items() if value is not None}
    family = None if isinstance(name, Schema) else family_named(name)
    own = family.format.trial_options if family else ()
    check_option_names({key: value for key, value in given.items() if key not in own})
    if wrap is not None and wrap not in wrappers():
        raise InputError(Text("cases can be wrapped in ", "用例只能封装在以下协议中：").then(OR.join(wrappers())))
    enclose = _encloser(wrap, given) if wrap else None
    if family is None:
        assert isinstance(name, Schema)
        return Subject(name.codec, name, given, wrap=wrap, enclose=enclose)
    form = family.format(family.codec)
    if not form.has_schema:
        raise InputError(
            Text(
                f"{name} is text and has no schema, so no cases can be derived for it",
                f"{name}是文本协议，没有字段结构定义，无法生成用例",
            )
        )
    trial = form.trial(given)
    settled = {key: value for key, value in {**given, **trial.options}.items() if key not in own}
    return Subject(
        family.name,
        trial.schema,
        settled,
        trial.size,
        left_alone=lambda fault: fault.rule in trial.excused,
        wrap=wrap,
        signing=form.signing(settled),
        enclose=enclose,
        edition={key: value for key, value in settled.items() if key == form.edition_option},
        further=trial.further,
    )


def _encloser(wrap: str, options: Options) -> Callable[[bytes], bytes]:
    family = family_named(wrap)
    form, envelope = family.format(family.codec), family.format.envelope
    assert envelope
    form.signing(options)  # refuses bad keys before the first case
    return lambda data: form.encode(envelope.replace(**{family.payload: data}), options, ())


def _with_same_crc_errors(before: bytes, after: bytearray, specimen: Specimen) -> bytes:
    """A CRC that was right stays right, and one that was spoilt on purpose stays spoilt."""
    for step, record, _, start, end, _ in specimen.places:
        if isinstance(step, Checksum):
            covered, own = step.covered(record.start, start, record.values), slice(start // 8, end // 8)
            change = step.crc.compute(before[covered]) ^ step.crc.compute(bytes(after[covered]))
            order: Literal["little", "big"] = "little" if step.little else "big"
            after[own] = (int.from_bytes(before[own], order) ^ change).to_bytes(step.bits // 8, order)
    return bytes(after)
