"""docs/messages/ is generated. `python -m tests.test_message_reference` writes it again."""

import pytest

from railgram.captures.registry import families
from railgram.schema.generate.reference import reference
from tests.support import ROOT

FOLDER = ROOT / "docs" / "messages"
INDEX = """# Message reference

Generated from the schemas; `python -m tests.test_message_reference` writes it again. Fields are in wire order, and a
class lists only what it adds to the one that it continues. Where the legal values are listed, any other is an error. A
rule's finding has the code `CODEC.RULE`.

"""


def chapters():
    for family in families():
        form = family.format(family.codec)
        yield from form.chapters(family.title) if form.has_schema else ()


def pages():
    found, index = {}, INDEX
    for title, schemas, start in chapters():
        name = f"{title.lower().replace(' ', '-').replace('/', '')}.md"
        found[name] = f"# {title}\n\n[Generated from the schemas](README.md).\n\n{reference(schemas, start)}"
        index += f"- [{title}]({name})\n"
    return found | {"README.md": index}


@pytest.mark.parametrize(("name", "text"), pages().items(), ids=lambda value: value[:20].splitlines()[0])
def test_reference_is_current(name, text):
    assert (FOLDER / name).read_text(encoding="utf-8") == text, "run: python -m tests.test_message_reference"


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
