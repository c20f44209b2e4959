"""One Lua file: the generated tables, then the three fixed parts that read, show and find frames."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from railgram.captures.layouts.carriers import Carrier, safety_carriers
from railgram.captures.layouts.codec import OwnCodec
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.registry import check_option_names
from railgram.captures.site import TRANSPORTS, Site
from railgram.dissectors.wireshark.headlines import HEADLINES, Phrase
from railgram.dissectors.wireshark.lua import HELPERS, Source, literal
from railgram.dissectors.wireshark.tables import CodecTables
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.rssp1.codec import CODEC as RSSP1_CODEC
from railgram.protocols.rssp2.codec import CODEC as RSSP2_CODEC
from railgram.schema import Message, Schema, Text
from railgram.schema.codec import Options, SchemaCodec
from railgram.schema.steps import Number
from railgram.support.findings import Language
from railgram.support.userfiles import FilePath

_PROFILE_CHOICES = ("auto", *PROFILES)
_BEYOND_CHANCE_BITS = 24
_FIRST_COPY_ONLY = """\
-- A second copy, say one installed and one given with -X, would clash with the first.
local first_copy, settings = pcall(Proto, "railgram", "railgram (railway signalling)")
if not first_copy then return end
"""


class _Protocol(NamedTuple):
    codec: SchemaCodec
    column: str
    description: str
    signature: Sequence[str]
    """The fields that must be legal for bytes to be taken for this protocol."""
    label: str | None = None
    joined: bool = True
    """Whether one datagram may hold several frames."""
    streamed: bool = False


_BUILT_IN = (
    _Protocol(
        RSSP1_CODEC, "RSSP-I", "Railway Signal Safety Protocol I", ("interaction_class", "message_type"), "RSSP-I"
    ),
    _Protocol(
        RSSP2_CODEC,
        "RSSP-II",
        "Railway Signal Safety Protocol II",
        ("packet_length", "packet_type", "checksum"),
        "RSSP-II",
        streamed=True,
    ),
    _Protocol(GAL_CODEC, "CBTC", "CBTC GAL packet", ("interface_type",), joined=False),
    _Protocol(ATS_CODEC, "ATS-ATS", "CBTC ATS-ATS frame", ("frame_start", "interface_type"), streamed=True),
)


def plugin_source(site: Site | FilePath | None = None, /, *, lang: Language = "en", **options: Any) -> str:
    """The plugin. `options` override the site's; a `profile` among them, and `lang`, are the preferences' defaults."""
    site = site if isinstance(site, Site) else Site.load(site)
    for given in (options, site.options, *(port.options for port in site.ports.values())):
        check_option_names(given)
    own = own_codecs(site)
    protocols = [*_BUILT_IN, *map(_own_protocol, own)]
    handles = {protocol.codec.name: Source(f"model.codecs[{place}]") for place, protocol in enumerate(protocols, 1)}
    carried = [(carrier, handles[GAL_CODEC.name]) for carrier in safety_carriers()]
    carried += [(carrier, handles[codec.name]) for codec in own for carrier in codec.carriers]

    scopes: list[Options] = [{}]
    ports: dict[str, dict[int, Any]] = {transport: {} for transport in TRANSPORTS}
    for (transport, number), port in site.ports.items():
        if port.codec in handles:
            scopes += [port.options] * (port.options not in scopes)
            scope = scopes.index(port.options) + 1
            ports[transport][number] = {"codec": handles[port.codec], "prefix": port.prefix, "scope": scope}

    for given in (options, site.options):
        GAL_CODEC.schema(given)  # refuses an unknown profile
    model: dict[str, Any] = {
        "profiles": _PROFILE_CHOICES,
        "default_profile": _PROFILE_CHOICES.index(options.get("profile") or "auto") + 1,
        "default_language": 2 if lang == "zh" else 1,
        "site_profile": site.profile or site.options.get("profile"),
        "links": _link_profiles(site),
        "names": _site_names(site),
        "codecs": [{} for _ in protocols],
    }
    overrides = {name: value for name, value in options.items() if name != "profile"}
    shared = {name: value for name, value in site.options.items() if name != "profile"}
    lines = [
        f"-- railgram {version('railgram')}: RSSP-I, RSSP-II and CBTC for Wireshark 4.0 and later.",
        "-- Written by `railgram wireshark` from railgram's schemas. Write it again instead of editing it.",
        f"set_plugin_info({literal({'version': version('railgram'), 'description': 'Railway signalling'})})",
        _FIRST_COPY_ONLY,
        HELPERS,
        f"local model = {literal(model)}",
    ]
    for protocol in protocols:
        merged = [{**shared, **scope, **overrides} for scope in scopes]
        lines += _codec_lines(protocol, handles[protocol.codec.name], merged, carried)
    lines.append(f"model.ports = {literal(ports)}")
    lines += [f"local {name} = (function()\n{_part(name)}end)()\n" for name in ("reader", "display")]
    return "\n".join([*lines, _part("transport")])


def _part(name: str) -> str:
    return files(__package__).joinpath(f"{name}.lua").read_text(encoding="utf-8")


def _own_protocol(codec: OwnCodec) -> _Protocol:
    title = codec.schema({}).root.message_title.en
    description = f"{title} (layout {codec.name})"
    offsets, places = (
        codec.schema().layouts.layout(codec.schema().root).offsets,
        [m.place.start for m in codec.signature],
    )
    return _Protocol(codec, codec.name.upper(), description, [n for n in offsets if offsets[n] in places], joined=False)


def _own_headlines(codec: OwnCodec) -> dict[type[Message], list[Phrase]]:
    layouts = codec.schema().layouts
    return {
        kind: [
            Phrase(f"{name}={{{name}}}", f"{layouts.layout(kind).fields[name].zh or name}={{{name}}}")
            for name in codec.summary_fields(kind)
        ]
        for kind in layouts.concrete(codec.schema().root)
    }


def _codec_lines(
    protocol: _Protocol, handle: Source, scopes: Sequence[Options], carried: Sequence[tuple[Carrier, Source]]
) -> list[str]:
    codec = protocol.codec
    headlines = _own_headlines(codec) if isinstance(codec, OwnCodec) else HEADLINES
    tables = CodecTables(codec.name, headlines, carried)
    roots = []
    for options in scopes:
        profiles = [options["profile"]] if options.get("profile") else PROFILES
        schemas = dict.fromkeys(codec.schema({**options, "profile": profile}) for profile in profiles)
        roots.append([_root(tables, schema, protocol) for schema in schemas])
    about = {
        "name": codec.name,
        **{key: getattr(protocol, key) for key in ("column", "description", "label", "joined", "streamed")},
        "own": isinstance(codec, OwnCodec),
        "fields": Source("F"),
        "findings": tables.findings,
        "roots": roots,
    }
    return ["do", *tables.lines(), f"define({handle}, {literal(about)})", "end"]


def _root(tables: CodecTables, schema: Schema[Any], protocol: _Protocol) -> dict[str, Any]:
    layout = schema.layouts.layout(schema.root)
    steps = [step for step in layout.steps if isinstance(step, Number) and step.name in protocol.signature]
    evidence = sum(step.bits - math.log2(step.allowed.size) for step in steps if step.allowed)
    return {
        "layout": tables.root(schema),
        "profile": schema.options.get("profile"),
        "signature": tables.marks(layout, steps),
        "strong": evidence >= _BEYOND_CHANCE_BITS,
    }


def _site_names(site: Site) -> Mapping[str, Mapping[int, Text]]:
    """By the `kind` of the numbers that they name."""
    finders = {"device": ("id", site.device), "rssp1_address": ("rssp1_address", site.rssp1_device)}
    finders["rssp2_id"] = ("rssp2_id", site.rssp2_device)
    names: dict[str, Mapping[int, Text]] = {"section": site.sections}
    for kind, (attribute, find) in finders.items():
        numbers = [number for device in site.devices if (number := getattr(device, attribute)) is not None]
        names[kind] = {number: Text(device.name, device.name_zh) for number in numbers if (device := find(number))}
    return names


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
