"""Adds to the site the pages that are not in this folder, and fills in the API reference."""

import importlib
import inspect
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}


def on_files(files, config):
    for page, source in OUTSIDE.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        files.append(File.generated(config, page, content=text.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown, page, **_):
    for name, source in OUTSIDE.items():
        markdown = markdown.replace(f"](../{source}", f"]({name}")
        markdown = markdown.replace(f"]({source}", f"]({name}")
    if page.file.src_uri == "api.md":
        markdown += "".join(map(_entries, ("ofdma_sim", "ofdma_sim.plots", "ofdma_envs")))
    return markdown


def _entries(package: str) -> str:
    module, text = importlib.import_module(package), f"\n## {package}\n"
    for name in sorted(module.__all__, key=str.lower):
        if not inspect.ismodule(item := getattr(module, name)):
            folder = item.__module__.replace("ofdma_envs", "envs")
            text += f"\n::: {folder}.{name}\n"
    return text
