"""The reference firmware for `native` boards: a portable C core in an Arduino sketch."""

from importlib.resources import files
from pathlib import Path

from irs_core.errors import InputError
from irs_core.files import StrPath, write_whole

__all__ = ["write_sketch"]

# The Arduino IDE opens a sketch only in a folder of the same name.
_SKETCH = "irs_board"


def write_sketch(folder: StrPath) -> Path:
    """Write out the Arduino sketch for home-made boards, as `irs firmware` does.

    Args:
        folder: Gets the folder irs_board. Your Arduino sketchbook is a good place.

    Returns:
        The path of the sketch's .ino file.

    Raises:
        InputError: A file there differs from ours, so nothing was written; or none can be.
    """
    target = Path(folder) / _SKETCH
    sources = {
        target / source.name: source.read_bytes()
        for source in (files(__name__) / _SKETCH).iterdir()
    }
    edited = [
        path.name
        for path, data in sorted(sources.items())
        if path.exists() and not (path.is_file() and path.read_bytes() == data)
    ]
    if edited:
        raise InputError(
            f"{target} holds another version of {', '.join(edited)}, so nothing was written.\n"
            "Name another folder, and carry your changes over."
        )
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {target}: {error.strerror}. Name another folder."
        ) from None
    for path, data in sources.items():
        write_whole(path, data)
    return target / f"{_SKETCH}.ino"
