"""Spreading a study's draws over processes, and getting their outcomes back in order."""

import os
import pickle
import warnings
from collections.abc import Generator
from concurrent.futures import BrokenExecutor

from irs_core.errors import InputError, RunError
from irs_lab.processes import end_with_parent
from irs_lab.studies.trials import TrialResult, Trials

_LEAST_BATCHES, _LARGEST_BATCH = 16, 25


def outcomes(trials: Trials, draws: int, jobs: int) -> Generator[TrialResult, None, None]:
    """Each draw's outcome, up to the first that fails. The batches do not depend on `jobs`."""
    size = min(max(draws // _LEAST_BATCHES, 1), _LARGEST_BATCH)
    starts = range(0, draws, size)
    batches = (range(start, min(start + size, draws)) for start in starts)
    if (jobs := min(jobs, len(starts))) == 1:
        for batch in batches:
            yield from trials.run(batch)
        return

    from joblib import Parallel, delayed
    from joblib.externals.loky import get_reusable_executor

    parallel = Parallel(
        jobs,
        backend="loky",
        return_as="generator",
        batch_size=1,
        max_nbytes=None,
        initializer=end_with_parent,
        initargs=(os.getpid(),),
    )
    results = None
    try:
        for done, error in (results := parallel(delayed(_batch)(trials, one) for one in batches)):
            yield from done
            if error:
                raise error
    except pickle.PicklingError as error:
        raise InputError(
            "a policy holds something that cannot be sent to another process, such as an open "
            "file. Name it as FILE.py:FUNCTION, or give `jobs=1`."
        ) from error
    except BrokenExecutor as error:
        raise RunError(
            "a process of the study crashed, ran out of memory, or could not import a policy's "
            "module. Try `jobs=1`."
        ) from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # Of the batches that are given up.
            if results is not None:
                results.close()
        # Kept for the next study, the processes would still hold the user's modules of today.
        get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def _batch(trials: Trials, draws: range) -> tuple[list[TrialResult], Exception | None]:
    """An error is returned: raised, it would overtake the earlier draws of other processes."""
    done: list[TrialResult] = []
    try:
        done.extend(trials.run(draws))
    except (InputError, RunError) as error:
        return done, error
    return done, None
