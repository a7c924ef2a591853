"""MkDocs hooks that make a site of pages which are written to be read in the repository.

They add the files outside docs/ that pages link to, turn notebooks into pages, and fill each
marker such as `<!-- commands -->` from the code.
"""

import base64
import json
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

from docs.site import generated

ROOT = Path(__file__).parents[2]
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINKED = "LICENSE", "CITATION.cff", "examples/**/*.*", "fabgym/fab/presets/*.toml"
LINK = re.compile(r"(?<=\]\()(?!https?:)([^)#\s]+)")
CODE = re.compile(r"(```.*?```|`[^`\n]*`)", re.S)
MARKER = re.compile(rf"<!-- ({'|'.join(generated.MARKERS)}) ?(\S*) -->")


def on_files(files: Files, config: Any) -> Files:
    def add(address: str, content: str | bytes) -> None:
        files.append(File.generated(config, address, content=content))

    for source, address in OUTSIDE.items():
        add(address, (ROOT / source).read_text(encoding="utf-8"))
    for path in (path for pattern in LINKED for path in ROOT.glob(pattern)):
        if path.suffix != ".pyc":
            add(path.relative_to(ROOT).as_posix(), path.read_bytes())
    for notebook in [file for file in files if file.src_uri.endswith(".ipynb")]:
        stem = notebook.src_uri.removesuffix(".ipynb")
        page, pictures = _notebook_page(posixpath.basename(stem), notebook.content_string)
        add(f"{stem}.md", page)
        for name, picture in pictures.items():
            add(posixpath.join(posixpath.dirname(stem), name), picture)
    for module in generated.MODULES:
        add(f"reference/api/{module}.md", generated.api_page(module))
    return files


def on_config(config: Any) -> None:
    [reference] = [part["Reference"] for part in config.nav if "Reference" in part]
    [api] = [part["Python API"] for part in reference if "Python API" in part]
    api[1:] = [f"reference/api/{module}.md" for module in generated.MODULES]


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    address = page.file.src_uri
    source = {v: k for k, v in OUTSIDE.items()}.get(address, f"docs/{address}")

    def relink(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        target = OUTSIDE.get(target, target.removeprefix("docs/")).replace(".ipynb", ".md")
        return posixpath.relpath(target, posixpath.dirname(address) or ".")

    parts = CODE.split(markdown)
    parts[::2] = [LINK.sub(relink, prose) for prose in parts[::2]]
    return MARKER.sub(_fill, "".join(parts))


def _fill(marker: re.Match[str]) -> str:
    name, argument = marker.groups()
    return generated.MARKERS[name](*filter(None, [argument]))


def _notebook_page(name: str, text: str) -> tuple[str, dict[str, bytes]]:
    """The notebook as Markdown with its saved outputs, and its pictures by file name."""
    parts, pictures = [], {}
    for cell in json.loads(text)["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            shown = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in shown:
                file = f"{name}-{len(pictures) + 1}.png"
                pictures[file] = base64.b64decode(shown["image/png"])
                parts.append(f"![The figure that the code above draws]({file})")
            elif output.get("name") != "stderr":
                parts.append(f"```text\n{''.join(shown['text/plain']).rstrip()}\n```")
    parts.append(f'<a href="{name}.ipynb" download>Download this page as a notebook</a>')
    return "\n\n".join(parts), pictures
