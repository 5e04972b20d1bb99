"""MkDocs hooks, which let the same Markdown read well in the repository and on the site."""

import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
PAGES = {
    "index.md": ROOT / "README.md",
    "contributing.md": ROOT / "CONTRIBUTING.md",
    "changelog.md": ROOT / "CHANGELOG.md",
}
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def _page_of(path):
    """Where the site has a file of the repository."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    named = {source: page for page, source in PAGES.items()}
    return named.get(path, f"source/{path.relative_to(ROOT).as_posix()}.md")


def _listing(path):
    """A page with the code of a file, or of a folder's modules."""
    parts = [f"# {path.relative_to(ROOT).as_posix()}"]
    for file in sorted(path.glob("*.py")) if path.is_dir() else [path]:
        parts += [f"## `{file.name}`"] * path.is_dir()
        parts.append(f"````{'python' * (file.suffix == '.py')}\n{file.read_text()}````")
    return "\n\n".join(parts)


def on_files(files, config):
    """Add the pages at the top of the repository, and the code that any page links to."""
    linked = {
        (page.parent / link).resolve()
        for page in (*PAGES.values(), *DOCS.rglob("*.md"))
        for link in _LINK.findall(page.read_text())
    }
    for path in {*PAGES.values(), *linked}:
        if path.exists() and not path.is_relative_to(DOCS):
            text = path.read_text() if path in PAGES.values() else _listing(path)
            files.append(File.generated(config, _page_of(path), content=text))
    return files


def on_page_markdown(markdown, page, **_):
    """Point links at the site's pages, and turn mathematics into MathML, which needs no script."""
    name = page.file.src_uri
    if name.startswith("source/"):
        return markdown
    folder = PAGES.get(name, DOCS / name).parent
    markdown = _LINK.sub(
        lambda link: posixpath.relpath(_page_of((folder / link[0]).resolve()), Path(name).parent),
        markdown,
    )
    return re.sub(
        r"```math\n(.*?)```",
        lambda found: f"<div>{convert(found[1], display='block')}</div>",
        markdown,
        flags=re.DOTALL,
    )
