"""`to_fields` straight to JSON text, generated for each class. For whole, decoded messages only."""

from collections.abc import Callable
from typing import Any

from railgram.schema.expressions import TRUE
from railgram.schema.layout import Layouts
from railgram.schema.message import PADDING, Message
from railgram.schema.readers.source import Source
from railgram.schema.steps import Field, Nested, Number, Opaque, Repeat, Reserved


class JsonWriters(dict[type[Message], Callable[[Any], str]]):
    """Each is one f-string, which is much quicker than `%` or `json.dumps`."""

    def __init__(self, layouts: Layouts) -> None:
        self._layouts = layouts

    def __missing__(self, kind: type[Message]) -> Callable[[Any], str]:
        source = Source(f"json_{kind.__name__}", "message")
        template = ""

        def optional(entry: str, value: str, *absent: int | None) -> str:
            text = source.variable("text")
            source.add(f"{text} = '' if {value} in {absent} else f'{entry}'")
            return f"{{{text}}}"

        for name, step in self._layouts.layout(kind).fields.items():
            value = f"message.{name}"
            entry = f', "{name}": {self._slot(source, step, value)}'
            if isinstance(step, Reserved):
                entry = optional(entry, value, step.default, None)
            elif step.when is not TRUE or (isinstance(step, Opaque) and step.fill is not None):
                entry = optional(entry, value, None)
            template += entry
            if isinstance(step, Repeat) and step.packed:
                template += optional(f', "{PADDING}": {{message.{PADDING}}}', f"message.{PADDING}", None)
        if template.startswith(", "):
            source.add("return f'{{" + template[2:] + "}}'")
        else:
            source.add("return '{' + f'" + template + "'[2:] + '}'")
        self[kind] = source.compile()
        return self[kind]

    def _slot(self, source: Source, step: Field, value: str) -> str:
        """A field's place in the f-string. `+` makes a plain number of a `Code`."""
        writers = source.constant(self)
        if isinstance(step, Nested):
            return f"{{{writers}[type({value})]({value})}}"
        if isinstance(step, Repeat):
            items = source.variable("items")
            item = "str(+item)" if isinstance(step.item, Number) else f"{writers}[type(item)](item)"
            source.add(f"{items} = ', '.join([{item} for item in {value}]) if {value} else ''")
            return f"[{{{items}}}]"
        if isinstance(step, Number):
            return f"{{{'+' * bool(step.codes)}{value}}}"
        return f'"{{{value}.hex()}}"'
