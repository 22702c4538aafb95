"""Tracking as `irs track` does it: several users get their tiles as the controller gives them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.packages import require_ours
from irs_core.progress import Progress
from irs_hw.beams.choosing import stored_beams
from irs_hw.beams.places import Place
from irs_hw.surfaces.surface import Surface
from irs_lab.learning import as_channels
from irs_measure.meters.meter import MeterFunction
from irs_measure.tracking.result import TrackedUser, Tracking
from irs_measure.tracking.run import follow

if TYPE_CHECKING:
    from controller.decider import Decider


def track(
    surface: Surface,
    meter: MeterFunction,
    *,
    readings: int | None = None,
    duration_s: float | None = None,
    frequency_hz: float | None = None,
    source: Place | None = None,
    decider: "Decider | None" = None,
    share_cells: bool = False,
    log: StrPath | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    watch: Callable[[list[TrackedUser]], object] | None = None,
) -> Tracking:
    """Find each user from a meter's powers alone, and keep a beam on it as it moves.

    It needs no carrier and no positions, and of stored beams only their angles. A user who is lost
    is sought again. The best table that is known stays on the boards, also after an error or
    Ctrl-C. Without `readings` and `duration_s` it runs until Ctrl-C, and then returns.

    Args:
        surface: Open boards, from `Surface.open` or `connect`.
        meter: From `open_meter`, a `Room`, or a function. It is called once per reading, and gives
            dBm or a complex amplitude, or a list with one for each user. Only the power is used.
        readings: How many to take in all, those of searches and tests included.
        duration_s: How long to run, in place of that.
        frequency_hz: The carrier. With `source` it turns the wavefront's slopes into directions.
        source: Where the transmitter stands: a `Direction` or a `Point`.
        decider: Gives tiles to several users, as in the controller. By default the network does,
            with CO as its fallback.
        share_cells: Let every cell serve all users. That is also done if tiles are too few.
        log: A .jsonl file that keeps each reading. If it holds an interrupted run, that goes on.
            After 32 MB, run.jsonl is followed by run.2.jsonl, and so on.
        seed: For the random choices.
        progress: Called with "readings", the number taken, and `readings` or else 0.
        watch: Called after each reading but the first, with a `TrackedUser` for each user.

    Returns:
        The tables that the boards hold, and the course of each user's power and direction.

    Raises:
        BoardError: A board is away, or holds another table.
        RunError: The meter failed, averages, or is over three readings late.
        InputError: A limit is passed, or the decider or the log does not fit this surface.

    Example:
        >>> import irs_lab as irs
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     found = irs.track(surface, irs.Room(surface, walk_deg=1), readings=150, seed=1)
        >>> found.users[0].found
        True
    """
    plan = surface.plan
    if decider and (stored_beams(plan) or share_cells):
        reason = (
            "every cell serves all users" if share_cells else "stored beams go to users in turn"
        )
        raise InputError(f"{reason}, so no policy decides. Leave it out.")
    policy = decider and decider.for_tiles(plan.tiles)

    def associate(direct: ComplexArray, paths: ComplexArray) -> list[int]:
        nonlocal policy
        if policy is None:  # One user never waits for the network to load.
            require_ours("controller", "protocol")
            from controller.decider import Decider

            policy = Decider(seed=seed).for_tiles(plan.tiles)
        frame = as_channels(plan, direct, paths, frequency_hz=frequency_hz)
        return list(policy.decide(frame).association)

    return follow(
        surface,
        meter,
        readings=readings,
        duration_s=duration_s,
        frequency_hz=frequency_hz,
        source=source,
        associate=associate,
        share_cells=share_cells,
        log=log,
        seed=seed,
        progress=progress,
        watch=watch,
    )
