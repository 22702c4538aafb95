"""How the keys of a file, or of `Scenario.changed`, are laid over those of a base."""

from typing import Any

from irs_core.errors import InputError
from irs_core.files import StrPath

Keys = dict[str, Any]


def laid_over(base: Keys, changes: Keys, source: StrPath) -> Keys:
    if changes.get("scene") is not None and base.get("scene") is None:
        base = base | {"links": {}}  # Their blockage and fading stood in for a scene.
    match changes:
        case {"users": {"positions_m": [_, *_] as positions}}:
            base = _merged(base, {"users": {"count": len(positions)}})
    keys = _merged(base, changes)
    match keys:
        case {"surface": dict(shared), "surfaces": [_, *_] as each} if all(
            isinstance(one, dict) for one in each
        ):
            if "surfaces" in changes:
                each = [shared | one for one in each]
            elif len(each) > 1 and "position_m" in changes.get("surface", ()):
                raise InputError(
                    f"{source}: the keys of [surface] change all {len(each)} surfaces, which "
                    "cannot share one position_m. Give [[surfaces]] anew."
                )
            else:
                each = [one | changes.get("surface", {}) for one in each]
            keys |= {"surface": each[0], "surfaces": each}
    return keys


def _merged(base: Keys, changes: Keys) -> Keys:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if nested else value
    return merged
