"""Fill the docs' tables from the stored results in `experiments/results`.

A block in a page runs from `<!-- name -->` to `<!-- end -->`.
"""

import argparse
import json
import re
import shutil
from pathlib import Path

import pandas as pd

from .blocks import answers, benchmarks, real_size, timings, uncooperative

ROOT = Path(__file__).parents[1]
STORE, IMAGES = ROOT / "experiments" / "results", ROOT / "docs" / "images"
_PICTURED = Path("comparators", "DS2")  # the study whose figures the docs show


def _stored(name):
    if (path := STORE / f"{name}.json").exists():
        return json.loads(path.read_text())
    return pd.read_csv(STORE / f"{name}.csv")


def pages():
    """Each page's path and its text with the blocks filled in."""
    modules = answers, benchmarks, real_size, timings, uncooperative
    filled = {name: text for module in modules for name, text in module.blocks(_stored).items()}

    def fill(match):
        return f"<!-- {match[1]} -->\n{filled[match[1]]}\n<!-- end -->"

    return {
        path: re.sub(r"<!-- (\w+) -->\n.*?<!-- end -->", fill, path.read_text(), flags=re.DOTALL)
        for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="source", type=Path, help="first store this folder's output")
    if source := parser.parse_args().source:
        # What was not run again stays as it is stored.
        for path in (*source.glob("*.csv"), *source.glob("*.json")):
            shutil.copy(path, STORE)
        for path in (source / _PICTURED).glob("*.png"):
            shutil.copy(path, IMAGES)
    for path, text in pages().items():
        path.write_text(text)


if __name__ == "__main__":
    main()
