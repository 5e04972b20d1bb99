"""Run the examples, and write each one's page from its docstring, code, output and picture."""

import argparse
import ast
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES, GALLERY = ROOT / "examples", ROOT / "docs" / "gallery"
_OUTPUT = re.compile(r"## Output\n\n```text\n(.*?)\n```", re.DOTALL)


def names():
    return sorted(path.stem for path in EXAMPLES.glob("*.py"))


def page(name, output=None):
    """The text of an example's page. Without a new `output`, it keeps the one that it has."""
    source = (EXAMPLES / f"{name}.py").read_text()
    module = ast.parse(source)
    title, story = ast.get_docstring(module).split("\n\n", 1)
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    output = output or _OUTPUT.search((GALLERY / f"{name}.md").read_text())[1]
    parts = [
        f"# {title}",
        story,
        f"![The example's result]({name}.png)",
        "## Code",
        f"In a clone, run `python examples/{name}.py`.",
        f"```python\n{code}\n```",
        "## Output",
        f"```text\n{output}\n```",
    ]
    return "\n\n".join(parts) + "\n"


def run(name):
    """Store the example's picture, and return what it printed."""
    with tempfile.TemporaryDirectory() as folder:
        finished = subprocess.run(
            [sys.executable, EXAMPLES / f"{name}.py"],
            cwd=folder,
            # With an empty cache, a page shows the wait of a first run.
            env=os.environ | {"MPLBACKEND": "agg", "JAX_COMPILATION_CACHE_DIR": folder},
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
        shutil.copy(Path(folder) / f"{name}.png", GALLERY)
    return finished.stdout.rstrip()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=names(), help="by default, all of them")
    for name in parser.parse_args().examples:
        (GALLERY / f"{name}.md").write_text(page(name, run(name)))


if __name__ == "__main__":
    main()
