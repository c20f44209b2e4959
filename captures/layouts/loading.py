"""Which layouts are in force: those of a site's files, and those that Python code has registered."""

from __future__ import annotations

import re
import sys
import traceback
from collections.abc import Mapping, Sequence
from functools import lru_cache
from types import ModuleType
from typing import Any

from railgram.captures.layouts.carriers import Carrier, carriers
from railgram.captures.layouts.codec import OwnCodec, check_summary
from railgram.captures.registry import BUILT_IN_NAMES, LAYOUTS, family_names
from railgram.captures.site import LayoutFile, Site
from railgram.schema import InputError, Message, Schema
from railgram.schema.expressions import TRUE, Node, field_names, to_node
from railgram.schema.family import LinkFields
from railgram.schema.steps import Derived, Number, Reserved
from railgram.support.findings import SEMICOLON, RailgramError, Text
from railgram.support.foreign_errors import explain
from railgram.support.settings import Settings
from railgram.support.userfiles import FilePath, did_you_mean, line_of, parse_toml

_LINK_FIELDS = ("source", "destination", "sequence")
_registered: dict[str, OwnCodec] = {}
# The CBTC interfaces and `railgram` name tables and preferences.
_TAKEN = re.compile(r"railgram|findings|frames|(zc|ats|ci|vobc)_(zc|vobc|ci)")


def register(
    layout: type[Message] | Schema[Any],
    name: str | None = None,
    *,
    carried_in: str | Sequence[str] = (),
    when: Any = None,
    summary: Sequence[str] = (),
    link: Mapping[str, str | float] | None = None,
) -> OwnCodec:
    """Make a schema a codec of this process, in place of any earlier one of that name.

    `carried_in` is a codec with a payload, or a message such as `zc_vobc.zc_vendor`. `when` tests its fields, as in
    `this.source_address == 0x29`. `summary` names the fields for one-line output. `link` has the keys of a
    layout file's `[link]`.
    """
    given: Any = layout if isinstance(layout, Schema) else Schema(layout, layout.message_name)
    schema = Schema(given.root, name or given.codec, bit_level=given.bit_level, **given.options)
    about = Settings(
        {"carried_in": carried_in} | ({} if link is None else {"link": link}),
        Text(f"layout {schema.codec}", f"布局{schema.codec}"),
    )
    _check_name(about, schema.codec)
    condition = TRUE if when is None else to_node(when)
    places = _places(about)
    if unknown := set(field_names(condition)) - _carrier_numbers(places):
        raise about.error("when", Text(f"the carrier has no field {min(unknown)}", f"承载协议没有字段{min(unknown)}"))
    check_summary(about, schema.layouts.layout(schema.root).fields, sorted(summary))
    codec = OwnCodec(schema, _conditional(places, condition), {schema.root: list(summary)}, _link(about, schema))
    _registered[codec.name], LAYOUTS[codec.name] = codec, codec.family
    return codec


def unregister(name: str) -> None:
    """Undo `register`."""
    _registered.pop(name, None)
    LAYOUTS.pop(name, None)


def registered_names() -> tuple[str, ...]:
    """Of the layouts that exist only in this process, since no site file names them."""
    return tuple(_registered)


def load(path: FilePath) -> OwnCodec:
    """Register the layout of a TOML file."""
    codec = _from_toml(LayoutFile.read(path))
    _registered[codec.name], LAYOUTS[codec.name] = codec, codec.family
    return codec


def own_codecs(site: Site) -> tuple[OwnCodec, ...]:
    """In the order in which they are asked: the site's files, then what was registered."""
    found: dict[str, tuple[OwnCodec, str]] = {}
    for file in site.layout_files:
        for codec in _from_python(file) if file.is_python else (_from_toml(file),):
            if codec.name in found:
                raise InputError(
                    Text(
                        f"a layout named {codec.name} is also in {found[codec.name][1]}",
                        f"{found[codec.name][1]}中也有名为{codec.name}的布局",
                    ).at(file.name)
                )
            found[codec.name] = codec, file.name
    codecs = {name: codec for name, (codec, _) in found.items()}
    codecs |= {name: codec for name, codec in _registered.items() if name not in codecs}
    LAYOUTS.update({name: codec.family for name, codec in codecs.items()})
    for (_, number), port in site.ports.items():
        if port.codec not in (*BUILT_IN_NAMES, *codecs) and port.codec not in family_names():
            problem = Text(f"the codec of port {number} is not known", f"端口{number}指定了未知的编解码器")
            raise InputError(
                problem.then(SEMICOLON, did_you_mean(port.codec, [*family_names(), *codecs])).at(site.source)
            )
    return tuple(codecs.values())


@lru_cache(maxsize=256)
def _from_toml(file: LayoutFile) -> OwnCodec:
    from railgram.captures.layouts.toml_fields import expression
    from railgram.captures.layouts.toml_layout import read_layout

    top = Settings(parse_toml(file.text, file.name), file.name).check_format()
    schema, summaries = read_layout(top, _check_name(top, top.text("name")))
    places = _places(top)
    if "when" in top and not places:
        raise top.error(
            "when",
            Text(
                "tests the fields of the carrier, so it needs carried_in",
                "此项检查的是承载协议的字段，因此需要carried_in",
            ),
        )
    condition = expression(top, "when", _carrier_numbers(places)) or TRUE
    return OwnCodec(schema, _conditional(places, condition), summaries, _link(top, schema))


@lru_cache(maxsize=256)
def _from_python(file: LayoutFile) -> tuple[OwnCodec, ...]:
    """Run the file and take what it registers."""
    before = dict(_registered)
    module = ModuleType(f"railgram_layout_{hash(file) % 10**12}")
    module.__file__, sys.modules[module.__name__] = file.name, module
    try:
        exec(compile(file.text, file.name, "exec", dont_inherit=True), vars(module))
        codecs = tuple(codec for name, codec in _registered.items() if before.get(name) is not codec)
        for codec in codecs:
            _try_out(codec.schema())
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file.name]
        where = line_of(file.name, lines[-1] or 1) if lines else file.name
        # The user's own words may begin like a library's, and must not be translated as those.
        problem = explain(error) if isinstance(error, RailgramError | OSError) else Text.same(str(error))
        raise InputError(problem.at(type(error).__name__).at(where)) from None
    finally:
        _registered.clear()
        _registered.update(before)
    if not codecs:
        raise InputError(
            Text(
                "registers no layout; call railgram.captures.layouts.register",
                "没有注册任何布局；请调用railgram.captures.layouts.register",
            ).at(file.name)
        )
    return codecs


def _try_out(schema: Schema[Any]) -> None:
    """A mistake in a declaration should show now, and not at the first message of some type."""
    for message_type in schema.layouts.concrete(schema.root):
        Schema(message_type, schema.codec, bit_level=schema.bit_level, **schema.options).accept(b"")


def _check_name(table: Settings, name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{1,31}", name):
        raise table.error(
            "name",
            Text(
                "must be 2 to 32 lower-case letters, digits and _, starting with a letter",
                "应为2至32个小写字母、数字或_，并以字母开头",
            ),
        )
    if name in (taken.replace("-", "_") for taken in family_names()) or _TAKEN.fullmatch(name):
        raise table.error(
            "name", Text(f"{name} is taken by railgram; choose another", f"{name}已被railgram占用；请另选名称")
        )
    return name


def _link(top: Settings, schema: Schema[Any]) -> LinkFields | None:
    if "link" not in top:
        return None
    table, layout = top.table("link").only(*_LINK_FIELDS, "timeout"), schema.layouts.layout(schema.root)
    names: list[str] = []
    for key in _LINK_FIELDS:
        step = layout.fields.get(name := table.text(key))
        if step is None:
            problem = Text(f"{name[:64]} is not a field that every message has", f"{name[:64]}不是每种消息都有的字段")
            raise table.error(key, problem.then(SEMICOLON, did_you_mean(name, layout.fields)))
        if not isinstance(step, Number) or isinstance(step, Derived | Reserved) or step.signed or step.bits > 32:
            raise table.error(
                key,
                Text(f"{name} must be a plain unsigned number of up to 32 bits", f"{name}应为不超过32位的普通无符号数"),
            )
        if name not in layout.offsets:
            raise table.error(
                key,
                Text(
                    f"{name} must have no `when`, and no field before it may vary in size",
                    f"{name}不能带`when`，它之前的字段也都应为定长",
                ),
            )
        if name in names:
            raise table.error(
                key,
                Text(
                    f"{name} is already the link's {_LINK_FIELDS[names.index(name)]}",
                    f"{name}已用作链路的{_LINK_FIELDS[names.index(name)]}",
                ),
            )
        names.append(name)
    return LinkFields(names[0], names[1], names[2], table.number("timeout", low=0.001, high=86400, unit="s"))


def _places(table: Settings) -> list[Carrier]:
    if not (places := table.texts("carried_in")):
        return []
    known = dict.fromkeys(carrier.place for carrier in carriers())
    for place in places:
        if place not in known:
            raise table.error(
                "carried_in",
                Text(f"nothing private travels in {place[:64]}", f"{place[:64]}中不承载私有数据").then(
                    SEMICOLON, did_you_mean(place, known)
                ),
            )
    return [carrier for carrier in carriers() if carrier.place in places]


def _carrier_numbers(places: Sequence[Carrier]) -> set[str]:
    return {name for carrier in places for name in carrier.numbers}


def _conditional(places: Sequence[Carrier], condition: Node) -> list[Carrier]:
    return [carrier._replace(condition=condition) for carrier in places]
