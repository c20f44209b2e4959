"""The message reference, from the schemas."""

from railgram.captures.registry import families
from railgram.schema.generate.reference import reference
from railgram.telegrams.line_map.tables import TABLES
from tests.manual.markdown import document

ABOUT = """Fields are in wire order, and a class lists only what it adds to the one that it continues. Where the legal
values are listed, any other is an error. A rule's finding has the code `CODEC.RULE`."""


def chapters():
    for family in families():
        form = family.format(family.codec)
        for title, schemas, start in form.chapters(family.title) if form.has_schema else ():
            yield title, reference(schemas, start)
    yield "On-board map", _map_records()


def _map_records():
    text = "\n".join(reference({"map": table.schema}, table.record) for table in TABLES)
    # Several tables hold the same kind of inner record. `map check` judges the values, and not the schema.
    sections = dict.fromkeys(section.strip() for section in f"\n{text}".split("\n## ")[1:])
    return "".join(f"## {section}\n\n" for section in sections).replace("; others give a warning", "")


def pages():
    found, index = {}, []
    for title, text in chapters():
        name = f"{title.lower().replace(' ', '-').replace('/', '')}.md"
        found[name] = document(title, "[How to read this page](README.md).", text.strip())
        index.append(f"- [{title}]({name})")
    return found | {"README.md": document("Message reference", ABOUT, "\n".join(index))}
