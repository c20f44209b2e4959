"""Changing what a CBTC packet says. The schemas tell where each field lies and what it may hold."""

from typing import Any, NamedTuple

from railgram.harness.faults.fault import Fault, Route
from railgram.protocols.cbtc import Profile, ats_ats, ats_vobc, ci_ci, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.schema.steps import Derived, Number
from railgram.schema.wording import Span

_FOREIGN_ID_BITS = 0x7E00
_VENDOR_MESSAGES: dict[tuple[str, str], Any] = {
    ("ZC", "VOBC"): zc_vobc.ZcVendor,
    ("VOBC", "ZC"): zc_vobc.VobcVendor,
    ("ATS", "VOBC"): ats_vobc.AtsVendor,
    ("VOBC", "ATS"): ats_vobc.VobcVendor,
    ("CI", "VOBC"): vobc_ci.CiVendor,
    ("VOBC", "CI"): vobc_ci.VobcVendor,
    ("ZC", "ZC"): zc_zc.VendorCustom,
    ("CI", "CI"): ci_ci.VendorCustom,
    ("ATS", "ATS"): ats_ats.VendorCustom,
}


class Spoiled(NamedTuple):
    payload: bytes
    field: str
    value: int


class Editor:
    """For the packets of one route."""

    def __init__(self, route: Route, profile: Profile) -> None:
        self._route = route
        self._schema = (ATS_CODEC if route.protocol == "ats-ats" else GAL_CODEC).schema({"profile": profile})

    def is_sound(self, payload: bytes) -> bool:
        return self._schema.accept(payload) is not None

    def with_other_content(self, payload: bytes) -> bytes:
        vendor = _VENDOR_MESSAGES[self._route.source.kind, self._route.destination.kind]
        return self._schema.encode(self._schema.decode(payload).replace(messages=[vendor(payload=b"inserted")]))

    def with_other_source(self, payload: bytes) -> bytes:
        packet = self._schema.decode(payload)
        return self._schema.encode(packet.replace(source_id=packet.source_id ^ _FOREIGN_ID_BITS))

    def spoil(self, payload: bytes, fault: Fault) -> Spoiled | None:
        """None if this packet has no field that fits the fault."""
        name = fault.field
        if fault.kind == "version_mismatch" and name is None:
            # DBJ50 has an ATS ignore its neighbour's data version.
            name = "protocol_version" if self._route.protocol == "ats-ats" else "data_version"
        for span in self._schema.explain(payload).spans:
            if not isinstance(span.step, Number) or not (span.step.name == name if name else _is_content(span)):
                continue
            value = fault.value
            if value is None:
                value = (
                    span.value % span.step.limits[1] + 1 if fault.kind == "version_mismatch" else _illegal(span.step)
                )
            if value is not None and value <= span.step.limits[1] and value != span.value:
                return Spoiled(_patched(payload, span, value), span.step.name, value)
        return None


def _is_content(span: Span) -> bool:
    """A field inside a message that a receiver would check."""
    step = span.step
    if not span.path.startswith("messages") or step.name.startswith(("message_", "fragment_")):
        return False
    return isinstance(step, Number) and not isinstance(step, Derived) and (step.severity == "error" or bool(step.codes))


def _illegal(step: Number) -> int | None:
    """The nearest value outside the field's legal set."""
    if step.allowed is None:
        return None
    outside = (value for first, last in step.allowed.spans for value in (last + 1, first - 1))
    return next(value for value in outside if step.limits[0] <= value <= step.limits[1])


def _patched(payload: bytes, span: Span, value: int) -> bytes:
    shift = len(payload) * 8 - span.end
    mask = (1 << span.end - span.start) - 1 << shift
    return (int.from_bytes(payload) & ~mask | value << shift).to_bytes(len(payload))
