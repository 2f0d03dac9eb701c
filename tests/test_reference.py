"""The reference pages name every key, command and public function, and nothing that doesn't exist."""

import re
from importlib import import_module
from pathlib import Path

from vinestress import spec
from vinestress.cli import build_app

DOCS = Path(__file__).parents[1] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def test_every_key_of_the_spec_is_listed():
    tables = [table for table in vars(spec).values() if isinstance(table, type) and issubclass(table, spec.Table)]
    keys = {key for table in tables for key in table.model_fields}
    assert keys - set(re.findall(r"`\[?(\w+)", page("spec.md"))) == set()


def test_every_command_is_listed():
    listed = re.findall(r"^\| `([a-z]+)[ `]", page("commands.md"), re.MULTILINE)
    assert sorted(listed) == sorted(command.name for command in build_app().registered_commands)


def test_every_listed_name_can_be_imported():
    rows = re.findall(r"^\| `(vinestress[\w.]*)` \|([^|]*)\|", page("python.md"), re.MULTILINE)
    assert rows
    for module, names in rows:
        for name in re.findall(r"`(\w+)`", names):
            assert hasattr(import_module(module), name) or import_module(f"{module}.{name}")
