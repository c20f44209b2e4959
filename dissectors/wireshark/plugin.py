"""One Lua file: the generated tables, then the three fixed parts that read, show and find frames."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from railgram.captures.layouts.carriers import Carrier, carriers_of
from railgram.captures.layouts.codec import OwnCodec
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.registry import carried_by, check_option_names, signalling
from railgram.captures.site import PROFILES, TRANSPORTS, Site
from railgram.dissectors.wireshark.lua import HELPERS, Source, literal
from railgram.dissectors.wireshark.tables import CodecTables
from railgram.schema import Schema
from railgram.schema.codec import Codec, Options, SchemaCodec, choice_option
from railgram.schema.family import Family
from railgram.schema.layout import Layout
from railgram.schema.marks import announced_sizes, is_constant
from railgram.schema.steps import Checksum, Length, Number
from railgram.support.findings import Language
from railgram.support.userfiles import FilePath

_PROFILE_CHOICES = ("auto", *PROFILES)
_BEYOND_CHANCE_BITS = 24
_FIRST_COPY_ONLY = """\
-- A second copy, say one installed and one given with -X, would clash with the first.
local first_copy, settings = pcall(Proto, "railgram", "railgram (railway signalling)")
if not first_copy then return end
"""


def plugin_source(site: Site | FilePath | None = None, /, *, lang: Language = "en", **options: Any) -> str:
    """The plugin. `options` override the site's; a `profile` among them, and `lang`, are the preferences' defaults."""
    site = site if isinstance(site, Site) else Site.load(site)
    for given in (options, site.options, *(port.options for port in site.ports.values())):
        check_option_names(given)
    own = own_codecs(site)
    found = [family for family in signalling() if isinstance(family.codec, SchemaCodec)]
    families = [*found, *(codec.family for codec in own)]
    handles = {family.name: Source(f"model.codecs[{place}]") for place, family in enumerate(families, 1)}
    carried, (ports, scopes) = _carried(found, own, handles), _ports(site, handles)
    for given in (options, site.options):
        choice_option(given, "profile", *PROFILES)
    model: dict[str, Any] = {
        "profiles": _PROFILE_CHOICES,
        "default_profile": _PROFILE_CHOICES.index(options.get("profile") or "auto") + 1,
        "default_language": 2 if lang == "zh" else 1,
        "site_profile": site.profile or site.options.get("profile"),
        "links": _link_profiles(site),
        "names": site.number_names(),
        "codecs": [{} for _ in families],
    }
    overrides = {name: value for name, value in options.items() if name != "profile"}
    shared = {name: value for name, value in site.options.items() if name != "profile"}
    titles = ", ".join(family.title for family in found)
    lines = [
        f"-- railgram {version('railgram')}: {titles} for Wireshark 4.0 and later.",
        "-- Written by `railgram wireshark` from railgram's schemas. Write it again instead of editing it.",
        f"set_plugin_info({literal({'version': version('railgram'), 'description': 'Railway signalling'})})",
        _FIRST_COPY_ONLY,
        HELPERS,
        f"local model = {literal(model)}",
    ]
    for family in families:
        merged = [{**shared, **scope, **overrides} for scope in scopes]
        lines += _family_lines(family, handles[family.name], merged, carried)
    lines.append(f"model.ports = {literal(ports)}")
    lines += [f"local {name} = (function()\n{_part(name)}end)()\n" for name in ("reader", "display")]
    return "\n".join([*lines, _part("transport")])


def _carried(
    found: Sequence[Family], own: Sequence[OwnCodec], handles: Mapping[str, Source]
) -> list[tuple[Carrier, Source]]:
    """Each field that may hold another codec's frame, with that codec."""
    carried = [
        (carrier, handles[inner.name])
        for family in found
        for carrier in carriers_of(family)
        for inner in carried_by(family)
        if carrier.place == family.name and inner.name in handles
    ]
    return carried + [(carrier, handles[codec.name]) for codec in own for carrier in codec.carriers]


def _ports(site: Site, handles: Mapping[str, Source]) -> tuple[dict[str, dict[int, object]], list[Options]]:
    """The site's ports by transport, and the sets of options that their `scope` numbers from 1."""
    scopes: list[Options] = [{}]
    ports: dict[str, dict[int, object]] = {transport: {} for transport in TRANSPORTS}
    for (transport, number), port in site.ports.items():
        if port.codec in handles:
            scopes += [port.options] * (port.options not in scopes)
            scope = scopes.index(port.options) + 1
            ports[transport][number] = {"codec": handles[port.codec], "prefix": port.prefix, "scope": scope}
    return ports, scopes


def _part(name: str) -> str:
    return files(__package__).joinpath(f"{name}.lua").read_text(encoding="utf-8")


def _family_lines(
    family: Family, handle: Source, scopes: Sequence[Options], carried: Sequence[tuple[Carrier, Source]]
) -> list[str]:
    codec, form = family.codec, family.format(family.codec)
    assert isinstance(codec, SchemaCodec)
    tables, is_own = CodecTables(codec.name, codec.summaries, carried), isinstance(codec, OwnCodec)
    roots = [
        [_root(tables, schema, family) for schema in dict.fromkeys(map(form.schema, form.readings(options)))]
        for options in scopes
    ]
    title = form.schema({}).root.message_title.en if is_own else family.title
    about = {
        "name": codec.name,
        "column": codec.name.upper() if is_own else family.title,
        "description": family.description or f"{title} ({'layout' if is_own else 'family'} {codec.name})",
        "label": codec.summaries.label or None,
        "own": is_own,
        "joined": bool(family.framing) or type(codec).split is not Codec.split,
        "read_first": form.has_common_header,
        "streamed": bool(family.framing),
        "always_carries": bool(family.carries),
        "wraps": _wrapping(form.schema({}), family.payload) if family.carries else None,
        "lifts": dict.fromkeys(family.lifts, True),
        "ends": family.link and (family.link.source, family.link.destination),
        "identity": [(place.at + 1, place.end) for place in family.identity] or None,
        "fields": Source("F"),
        "findings": tables.findings,
        "roots": roots,
    }
    return ["do", *tables.lines(), f"define({handle}, {literal(about)})", "end"]


def _wrapping(schema: Schema[Any], payload: str) -> dict[str, Any] | None:
    """None unless the header has one size, and a length."""
    layout = schema.layouts.layout(schema.root)
    fewest, most = schema.layouts.size(layout.steps[: layout.steps.index(layout.fields[payload])])
    lengths = [{**place._asdict(), "rest": rest} for place, rest in announced_sizes(schema)]
    return {"header_bytes": fewest // 8, "lengths": lengths} if fewest == most and lengths else None


def _root(tables: CodecTables, schema: Schema[Any], family: Family) -> dict[str, Any]:
    layout = schema.layouts.layout(schema.root)
    steps = _signature(layout, family)
    return {
        "layout": tables.root(schema),
        "profile": schema.options.get("profile"),
        "signature": tables.marks(layout, steps),
        "strong": _evidence(steps) >= _BEYOND_CHANCE_BITS,
    }


def _evidence(steps: Sequence[Number]) -> float:
    """In bits: how unlikely other bytes are to have legal values in these fields."""
    return sum(step.bits - math.log2(step.allowed.size) for step in steps if step.allowed)


def _signature(layout: Layout, family: Family) -> list[Number]:
    """The fields that must be legal for bytes to be taken for this family.

    Those of its own signature, or else its first constants, codes, lengths and checksums, until they rule out chance.
    """
    fixed = [step for name, step in layout.fields.items() if name in layout.offsets and isinstance(step, Number)]
    if family.signature or isinstance(family.codec, OwnCodec):
        marks = {mark.place.start: mark.values for mark in family.signature}
        marked = [(step, marks[layout.offsets[step.name]]) for step in fixed if layout.offsets[step.name] in marks]
        return [step if is_constant(step) else replace(step, legal=values, signed=False) for step, values in marked]
    steps: list[Number] = []
    for step in fixed:
        tells = (
            is_constant(step) or step.codes or isinstance(step, Checksum) or (isinstance(step, Length) and step.allowed)
        )
        if tells and step.severity == "error" and _evidence(steps) < _BEYOND_CHANCE_BITS:
            steps.append(step)
    return steps


def _link_profiles(site: Site) -> dict[int, dict[int, str]]:
    profiles: dict[int, dict[int, str]] = {}
    for link in site.links:
        for one, other in (link.ends, link.ends[::-1]):
            if link.profile and one.id is not None and other.id is not None:
                profiles.setdefault(one.id, {})[other.id] = link.profile
    return profiles


def installed_path() -> Path:
    """In Wireshark's "Personal Lua Plugins" folder, which `tshark -G folders` lists."""
    if sys.platform == "win32":
        configuration = os.environ.get("WIRESHARK_CONFIG_DIR") or os.environ.get("WIRESHARK_APPDATA")
        return Path(
            configuration or Path(os.environ.get("APPDATA") or Path.home(), "Wireshark"), "plugins", "railgram.lua"
        )
    return Path.home() / ".local" / "lib" / "wireshark" / "plugins" / "railgram.lua"
