"""Opening the scene that a scenario names, and checking one that a user has opened."""

import functools
import math
from pathlib import Path
from typing import Any

from bs_sim.rays.runtime import sionna
from bs_sim.scenario import is_scene_file
from irs_core import claims
from irs_core.errors import InputError
from irs_core.readers.text import printable

_FREE_SPACE = "empty"


def open_scene(name: str | None, frequency_hz: float) -> Any:
    """A `sionna.rt.Scene`, which may be shared with other callers, and so must not be changed."""
    if name is None:
        raise InputError("scene.name is missing. Name one of Sionna's scenes, or an .xml file.")
    if not is_scene_file(name):
        return _load(_built_in(name), frequency_hz, 0)
    if not (path := Path(name).absolute()).is_file():
        raise InputError(
            f"there is no scene file {printable(name)}. Its path starts at the scenario file."
        )
    claims.will_read(path)
    return _load(str(path), frequency_hz, path.stat().st_mtime_ns)


def check_scene(scene: Any, frequency_hz: float) -> None:
    if not isinstance(scene, sionna().Scene):
        raise InputError(
            f"the scene must come from sionna.rt.load_scene, but it is a {type(scene).__name__}."
        )
    # Setting it here would change the scene's materials.
    if not math.isclose(own_hz := scene.frequency[0], frequency_hz, rel_tol=1e-6):
        raise InputError(
            f"the scene is at {own_hz / 1e9:g} GHz, the scenario at {frequency_hz / 1e9:g} GHz. "
            "Set scene.frequency, or the scenario's frequency_hz."
        )


def _built_in(name: str) -> str | None:
    files: dict[str, str | None] = {_FREE_SPACE: None}
    for key, value in vars(sionna().scene).items():
        if isinstance(value, str) and value.endswith(".xml"):
            files[key] = value
    if name not in files:
        raise InputError(
            f"Sionna has no scene {name!r}. Name an .xml file, or: {', '.join(sorted(files))}."
        )
    return files[name]


@functools.lru_cache(1)  # A study starts drawing again and again, and a city takes seconds to load.
def _load(path: str | None, frequency_hz: float, _changed_ns: int) -> Any:
    rt = sionna()
    try:
        scene = rt.load_scene(path)
    except Exception as error:  # Sionna, Mitsuba and the XML parser each have their own.
        raise InputError(f"Sionna cannot read the scene {path}: {printable(str(error))}") from None
    try:
        scene.frequency = frequency_hz
    except ValueError as error:
        raise InputError(
            f"the scene {path} cannot be traced at {frequency_hz / 1e9:g} GHz: {error}. "
            "Change frequency_hz, or that material."
        ) from None
    return scene
