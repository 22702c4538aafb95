"""Training as its caller sees it. Everything is checked here, before TensorFlow is imported."""

from collections.abc import Iterable, Sequence
from importlib.util import find_spec

from bs_sim.draw import draw_frames
from bs_sim.scenario import Scenario
from controller.network.runtime import find_runtime
from controller.solver.partitions import MAX_TILES
from irs_core.errors import InputError
from irs_core.extras import install_hint
from irs_core.progress import Progress, no_progress
from protocol.channels import Channels
from training.problems import collect, shape_of, smaller_shapes
from training.recipe import MIN_FRAMES, Recipe, Trained

MAX_USERS = 16

_TRAINING_STREAM = 1


def require_extra(purpose: str, otherwise: str = "") -> None:
    """Raise InputError with what to install, unless training and its checks can run here."""
    if missing := [name for name in ("tensorflow", "keras", "sklearn") if not find_spec(name)]:
        raise InputError(
            f"{purpose} needs the `train` extra ({', '.join(missing)} not found). "
            f"Run `{install_hint('train')}`{otherwise}."
        )
    find_runtime()


def train(
    source: Scenario | Sequence[Channels],
    recipe: Recipe | None = None,
    *,
    progress: Progress = no_progress,
) -> Trained:
    """Train a network that gives tiles to users, and export it. This needs the `train` extra.

    The exported file is checked, gets the threshold under which CO decides in its place, and is
    scored on held-out frames.

    Args:
        source: A scenario to draw frames from, or frames from `load_channels`. It sets the
            size, of at most 10 tiles and 16 users.
        recipe: The network and the effort. By default `Recipe()`.
        progress: Called with a stage's name, its steps done, and its steps in all.

    Returns:
        The model file's bytes, and its card.

    Raises:
        InputError: The extra is missing, there are under 10 frames, or the size is too large.

    Example:
        ::

            trained = irs.train(irs.load_scenario("lab"), irs.Recipe(frames=2000))
            Path("lab.tflite").write_bytes(trained.content)
    """
    recipe = recipe or Recipe()
    require_extra("training")
    frames: Iterable[Channels]
    if isinstance(source, Scenario):
        frames, count = draw_frames(source, seed=[recipe.seed, _TRAINING_STREAM]), recipe.frames
    else:
        frames, count = source, min(recipe.frames, len(source))
        if count < MIN_FRAMES:
            raise InputError(
                f"training needs at least {MIN_FRAMES} frames, so that some can be held out, "
                f"but there are only {count}."
            )
    tiles, users = shape_of(source)
    if tiles > MAX_TILES or users > MAX_USERS:
        raise InputError(
            f"networks are trained for at most {MAX_TILES} tiles and {MAX_USERS} users, not "
            f"{tiles} and {users}. `policy='co'` decides any size without one."
        )
    problems = collect(frames, count, progress)
    shapes = smaller_shapes(problems) if recipe.smaller else [problems.shape]

    from training.pipeline import make_model

    return make_model(problems, shapes, recipe, source, progress)
