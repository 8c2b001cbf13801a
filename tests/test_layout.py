"""A name that starts with `_` is for its own folder alone."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
TREES = {
    file: ast.parse(file.read_bytes())
    for package in ("ofdma_sim", "envs")
    for file in (ROOT / package).rglob("*.py")
}


def private_names(defined):
    for file, tree in TREES.items():
        for node in ast.walk(tree):
            match node, defined:
                case ast.FunctionDef(name=name) | ast.ClassDef(name=name), True:
                    pass
                case ast.Name(id=name, ctx=ast.Store()), True:
                    pass
                case ast.Attribute(ast.Name("self"), name, ast.Store()), True:
                    pass
                case ast.Attribute(attr=name) | ast.alias(name=name), False:
                    pass
                case _:
                    continue
            if name.startswith("_") and not name.endswith("__"):
                yield file, name


def test_no_private_name_is_used_outside_its_folder():
    homes = defaultdict(set)
    for file, name in private_names(defined=True):
        homes[name].add(file.parent)
    of_libraries = {"_cache", "_fields", "_make", "_queue", "_replace"}
    strays = {
        f"{file.relative_to(ROOT)}: {name}"
        for file, name in private_names(defined=False)
        if homes[name] and file.parent not in homes[name] and name not in of_libraries
    }
    assert not strays


def test_modules_have_plain_names_and_folders_say_their_job():
    assert not [file for file in TREES if file.name[0] == "_" and file.name[1] != "_"]
    assert all(ast.get_docstring(tree) for file, tree in TREES.items() if file.stem == "__init__")
