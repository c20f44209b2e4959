"""`to_fields` straight to JSON text, generated for each class. For whole messages only."""

from collections.abc import Callable
from typing import Any

from railgram.schema.expressions import TRUE
from railgram.schema.layout import Layouts
from railgram.schema.message import PADDING, Message
from railgram.schema.source import Source
from railgram.schema.steps import Field, Nested, Number, Opaque, Repeat, Reserved


class JsonWriters(dict[type[Message], Callable[[Any], str]]):
    def __init__(self, layouts: Layouts) -> None:
        self._layouts = layouts

    def __missing__(self, kind: type[Message]) -> Callable[[Any], str]:
        source = Source(f"json_{kind.__name__}", "message")
        writers, template, values = source.constant(self), "", []
        for name, step in self._layouts.layout(kind).fields.items():
            slot, value = _slot(step, f"message.{name}", writers)
            entry = f', "{name}": {slot}'
            absent = [None, step.default] if isinstance(step, Reserved) else [None]
            if (
                isinstance(step, Reserved)
                or step.when is not TRUE
                or (isinstance(step, Opaque) and step.fill is not None)
            ):
                entry, value = "%s", f"'' if message.{name} in {tuple(absent)} else {entry!r} % {value}"
            template += entry
            values.append(value)
            if isinstance(step, Repeat) and step.packed:
                template += "%s"
                values.append(f"""'' if message.{PADDING} is None else ', "{PADDING}": %d' % message.{PADDING}""")
        arguments = f"({''.join(f'{value}, ' for value in values)})"
        if template.startswith(", "):
            source.add(f"return {'{' + template[2:] + '}'!r} % {arguments}")
        else:
            source.add(f"return '{{' + ({template!r} % {arguments})[2:] + '}}'")
        self[kind] = source.compile()
        return self[kind]


def _slot(step: Field, value: str, writers: str) -> tuple[str, str]:
    """A field's place in the template, and the source of what fills it."""
    if isinstance(step, Nested):
        return "%s", f"{writers}[type({value})]({value})"
    if isinstance(step, Repeat):
        item = "'%d' % item" if isinstance(step.item, Number) else f"{writers}[type(item)](item)"
        return "[%s]", f"(', '.join([{item} for item in {value}]) if {value} else '')"
    return ('"%s"', f"{value}.hex()") if isinstance(step, Opaque) else ("%d", value)
