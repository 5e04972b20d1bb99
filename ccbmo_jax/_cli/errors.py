"""What the terminal shows of an error."""

import sys
import traceback
from pathlib import Path

from .._text import printable

_PACKAGE = Path(__file__).parents[1]
_RAISED, _BAD_INPUT = 1, 2


def _is_ours(frame: traceback.FrameSummary) -> bool:
    return Path(frame.filename).is_relative_to(_PACKAGE) or frame.filename.startswith("<frozen")


def _show_users(error: Exception, model: Path) -> None:
    """The traceback from the first line of the user's own code, or all of it if that has none."""
    shown = link = traceback.TracebackException.from_exception(error)
    folder = model.resolve().parent
    while link is not None:
        files = [Path(frame.filename).resolve() for frame in link.stack]
        own = [folder in file.parents and "site-packages" not in file.parts for file in files]
        own = [mine and not _is_ours(frame) for mine, frame in zip(own, link.stack, strict=True)]
        if any(own):
            link.stack[:] = [f for f in link.stack[own.index(True) :] if not _is_ours(f)]
        link = link.__cause__ or link.__context__  # type: ignore[assignment]
    print("".join(shown.format()), end="", file=sys.stderr)
    if isinstance(error, FileNotFoundError) and folder != Path.cwd():
        print(
            f"ccbmo: hint: a relative path is looked up in the current folder, not beside "
            f'{printable(model.name)}. Write Path(__file__).with_name("NAME"), or run from '
            f"{printable(str(model.parent))}.",
            file=sys.stderr,
        )


def show(error: Exception, model: Path | None) -> int:
    """One line if this package refused its input, and else a traceback; returns the exit code."""
    origin = traceback.extract_tb(error.__traceback__)[-1]
    refusal = isinstance(error, ValueError | TypeError | IndexError | OSError | MemoryError)
    if refusal and Path(origin.filename).is_relative_to(_PACKAGE):
        text = " ".join([str(error), *getattr(error, "__notes__", ())])
        print(f"ccbmo: error: {printable(text)}", file=sys.stderr)
        return _BAD_INPUT
    if model is None:
        traceback.print_exception(error)
    else:
        _show_users(error, model)
    return _RAISED
