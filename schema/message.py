"""Typed messages. A class body is both the Python type and the wire layout."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from keyword import iskeyword
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

from railgram.schema.expressions import TRUE, Node, both, field_names, to_node
from railgram.schema.fields import coded, nested, number, opaque, refuse_construct, required
from railgram.schema.steps import Derived, Field, Nested, NoVariant, Number, Opaque, Refinement, Repeat, Step, Variants
from railgram.schema.values import Choice, Legal, SchemaError
from railgram.support.findings import Text

PADDING = "padding"
UNDECODED = "undecoded"


class _Required:
    def __repr__(self) -> str:
        return "<required>"


REQUIRED = _Required()
"""In a message's signature, the default of a field that the encoder cannot fill in."""


class Declaration(NamedTuple):
    """What a class says of itself. `Schema.layout` joins it with its bases."""

    steps: tuple[Step, ...]
    refinements: Mapping[str, Mapping[str, Any]]
    match: Mapping[str, Legal]
    condition: Node
    subclasses: list[type[Message]]
    attributes: tuple[str, ...]
    clause: str
    little: bool
    surplus: str
    about: str
    """Its docstring."""

    @property
    def variants(self) -> Variants | None:
        return next((step for step in self.steps if isinstance(step, Variants)), None)


def _take_steps(namespace: dict[str, Any]) -> tuple[list[Step], dict[str, Mapping[str, Any]]]:
    steps: list[Step] = []
    refinements: dict[str, Mapping[str, Any]] = {}
    for key, annotation in namespace.get("__annotations__", {}).items():
        refuse_construct(annotation, key)
    for key, value in list(namespace.items()):
        for member in value if isinstance(value, list | tuple) else (value,):
            refuse_construct(member, key)
        if isinstance(value, Refinement):
            refinements[key] = value.changes
        elif isinstance(value, Step):
            steps.append(value if value.name else replace(value, name=key))
        elif isinstance(value, list | tuple) and value and isinstance(value[0], Step):
            steps.extend(value)
        else:
            continue
        del namespace[key]
    return steps, refinements


def _first_init(message: Message, /, **values: Any) -> None:
    _generate_init(type(message))
    type(message).__init__(message, **values)


def _generate_init(kind: type[Message]) -> None:
    """On first use, since doing so for every class at import would slow start-up."""
    defaults = _defaults(kind)
    parameters = "".join(f", {name}=defaults[{name!r}]" for name in defaults)
    lines = [f"def __init__(_self{', *' * bool(defaults)}{parameters}):", "    pass"]
    lines += [
        f"    _self.{name} = {f'[] if {name} is _list else ' * (defaults[name] is list)}{name}" for name in defaults
    ]
    namespace: dict[str, Any] = {"defaults": defaults, "_list": list}
    exec("\n".join(lines), namespace)
    namespace["__init__"].__qualname__ = kind.__name__
    type.__setattr__(kind, "__init__", namespace["__init__"])


class _MessageType(type):
    def __new__(cls, class_name: str, bases: tuple[type, ...], namespace: dict[str, Any], **about: Any) -> type:
        steps, refinements = _take_steps(namespace)
        own = [step.name for step in steps if isinstance(step, Field)]
        own += [PADDING for step in steps if isinstance(step, Repeat) and step.packed]
        if bad := [name for name in own if not name.isidentifier() or iskeyword(name) or name.startswith("_")]:
            raise SchemaError(f"{bad[0]!r} cannot be the name of a field")
        base: Declaration | None = getattr(bases[0], "declaration", None) if bases else None
        if base and own and not base.variants:
            raise SchemaError(f"{class_name} adds fields, but {bases[0].__name__} has no variants()")
        namespace["__slots__"] = tuple(dict.fromkeys(own))
        namespace["__init__"] = _first_init

        match = {field: Legal(values) for field, values in about.get("match", {}).items()}
        condition = to_node(about["when"]) if "when" in about else TRUE
        for field, values in match.items():
            condition = both(Node("in", (Node("field", (field,)), Node("const", (values,)))), condition)
            refinements[field] = {"default": values.spans[0][0], **refinements.get(field, {})}

        name = about.get("name") or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", class_name).lower()
        namespace["message_name"] = name
        namespace["message_title"] = Text(about.get("title", name), about.get("zh", ""))
        namespace["declaration"] = Declaration(
            steps=tuple(steps),
            refinements=refinements,
            match=match,
            condition=condition,
            subclasses=[],
            attributes=(base.attributes if base else ()) + namespace["__slots__"],
            clause=about.get("clause", base.clause if base else ""),
            little=about.get("little_endian", base.little if base else False),
            surplus=about.get("surplus", base.surplus if base else ""),
            about=namespace.get("__doc__") or "",
        )
        if not bases:
            del namespace["declaration"]
        created: Any = super().__new__(cls, class_name, bases, namespace)
        if base and about.get("listed", True):
            base.subclasses.append(created)
        return created  # type: ignore[no-any-return]

    @property
    def __signature__(cls: Any) -> inspect.Signature | None:
        return None if cls is Message else _signature(cls)

    @property
    def __doc__(cls: Any) -> str | None:  # type: ignore[override]
        return vars(cls)["__doc__"] if cls is Message else _description(cls)


@dataclass_transform(kw_only_default=True, field_specifiers=(number, coded, opaque, nested, required))
class Message(metaclass=_MessageType):
    """Base of every message and record. Lengths, counts and checksums may be left out, and are not compared."""

    message_name: ClassVar[str]
    message_title: ClassVar[Text]
    declaration: ClassVar[Declaration]

    def __init_subclass__(
        cls,
        *,
        zh: str = "",
        name: str = "",
        title: str = "",
        clause: str = "",
        match: Mapping[str, Any] | None = None,
        when: Any = None,
        little_endian: bool = False,
        surplus: str = "",
        listed: bool = True,
    ) -> None:
        """The keywords of a class statement, which the metaclass reads. See docs/reference/schemas.md."""

    def replace(self, /, **changes: Any) -> Self:
        """A shallow copy with some fields changed."""
        return type(self)(**{name: getattr(self, name) for name in self.declaration.attributes} | changes)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(getattr(self, name) == getattr(other, name) for name in _compared(type(self)))

    def __repr__(self) -> str:
        values = ((name, getattr(self, name)) for name in self.declaration.attributes)
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in values if v is not None)})"


def lineage(message_type: type[Message]) -> list[type[Message]]:
    """A class and its declared bases, the outermost first."""
    return [base for base in reversed(message_type.__mro__) if issubclass(base, Message) and base is not Message]


def declared_steps(base: type[Message], message_type: type[Message]) -> list[Step]:
    """The steps that `base` declares, as refined by the classes from there down to `message_type`."""
    steps = list(base.declaration.steps)
    for later in lineage(message_type):
        changes = later.declaration.refinements
        steps = [replace(s, **changes[s.name]) if isinstance(s, Number) and s.name in changes else s for s in steps]
    return steps


def _all_fields(message_type: type[Message]) -> list[Field]:
    """In wire order, under any options."""
    found: list[Field] = []
    for base in reversed(lineage(message_type)):
        inner, found = found, []
        for step in declared_steps(base, message_type):
            found += inner if isinstance(step, Variants) else [step] if isinstance(step, Field) else []
    return found


def _defaults(message_type: type[Message]) -> dict[str, Any]:
    defaults: dict[str, Any] = dict.fromkeys(message_type.declaration.attributes)
    for step in _all_fields(message_type):
        # A default that depends on an option or a condition is left to the encoder.
        if isinstance(step, Repeat) and not any(field_names(step.when)):
            defaults[step.name] = list
        elif step.when is not TRUE or isinstance(step, Derived):
            continue
        elif isinstance(step, Opaque):
            defaults[step.name] = step.default
        elif isinstance(step, Number) and not any(isinstance(value, Choice) for value in vars(step).values()):
            defaults[step.name] = step.fallback
    return defaults


def _is_required(step: Field) -> bool:
    """Whether the encoder has nothing to write in its place, under any options."""
    if step.implied or step.when is not TRUE or isinstance(step, Derived):
        return False
    for name, value in vars(step).items():
        if isinstance(value, Choice):
            return all(_is_required(replace(step, **{name: case})) for case in value.cases.values())
    if isinstance(step, Nested):
        return any(map(_is_required, _all_fields(step.item)))
    if isinstance(step, Opaque):
        return step.default is None and step.size is not None and step.size.op == "const"
    return isinstance(step, Number) and step.fallback is None


def _signature(kind: type[Message]) -> inspect.Signature:
    """The fields in wire order. All may be left out and set later, but a `REQUIRED` one must be before encoding."""
    _generate_init(kind)
    types = {name: hint for base in lineage(kind) for name, hint in inspect.get_annotations(base).items()}
    steps = {step.name: step for step in _all_fields(kind)}
    defaults: dict[str, object] = {name: [] if value is list else value for name, value in _defaults(kind).items()}
    parameters = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=REQUIRED if name in steps and _is_required(steps[name]) else defaults[name],
            annotation=types.get(name, inspect.Parameter.empty),
        )
        for name in dict.fromkeys([*steps, *defaults])
    ]
    # Release 0.1.0 showed only `**values`, and a released parameter stays.
    rest = [] if "values" in defaults else [inspect.Parameter("values", inspect.Parameter.VAR_KEYWORD)]
    return inspect.Signature(parameters + rest)


def _description(kind: type[Message]) -> str:
    """What `help` shows: the class's docstring, and each field's size, Chinese name and unit."""
    title = " ".join(dict.fromkeys(filter(None, kind.message_title)))
    lines = [inspect.cleandoc(kind.declaration.about) or title, ""]
    for step in {step.name: step for step in _all_fields(kind)}.values():
        bits = f"{step.bits} bits" if isinstance(step, Number) and isinstance(step.bits, int) else ""
        lines.append(f"{step.name}: {', '.join(filter(None, (step.docs, bits)))}")
    return "\n".join(lines).strip()


@cache
def _compared(message_type: type[Message]) -> tuple[str, ...]:
    derived = {step.name for step in _all_fields(message_type) if isinstance(step, Derived)}
    return tuple(name for name in message_type.declaration.attributes if name not in derived)


@cache
def unknown_variant(base: type[Message]) -> type[Message]:
    """The class that holds, as `undecoded`, the body of a message that no subclass of `base` describes."""
    variants = base.declaration.variants
    assert variants is not None
    namespace = {
        "_fault": NoVariant(name=variants.name),
        UNDECODED: Opaque(zh="未解析内容", granule=1),
        "__module__": base.__module__,
    }
    about = {"name": "unknown", "zh": "未知类型", "listed": False}
    created: Any = _MessageType(f"Unknown{base.__name__}", (base,), namespace, **about)
    return created  # type: ignore[no-any-return]
