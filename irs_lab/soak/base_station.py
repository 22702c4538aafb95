"""The soak run's base station: a process to kill, which prints what it was told and when."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import msgspec
import numpy as np

from bs_sim.draw import draw_frames
from bs_sim.scenario import load_scenario
from controller.decider import Decider
from irs_lab.soak.judge import Expected, RequestKind, Told, focus, now
from protocol.channels import Channels
from protocol.client import Client
from protocol.errors import InUseError, RequestError
from protocol.messages import Answer, Applied

_REPEAT_SHARE = 0.25
_APPLY_EVERY = 20  # Frames.
_GUEST_EVERY = 200
_PAUSE_S = 0.05  # After a failed request. Else an outage would fail as many as the CPU allows.


def main(address: str, key: str, controller_key: str, seed: str, guests: str) -> None:
    connect = partial(Client, address, key=key, controller_key=controller_key)
    for told in exchanges(connect, int(seed), guests=guests == "True"):
        print(msgspec.json.encode(told).decode(), flush=True)
        if told.tiles is not None and not told.served:
            time.sleep(_PAUSE_S)


def exchanges(connect: Callable[..., Client], seed: int, *, guests: bool) -> Iterator[Told]:
    """Send frames without end. Between some, apply a table or let a guest have the surface.

    The two clients take turns in one thread, so that each answer of a board has one cause.
    """
    rng = np.random.default_rng([seed, 2])
    yield Told(now(), now(), None)  # From here on it could be served.
    with connect() as client:
        since_apply, since_guest = _APPLY_EVERY, _GUEST_EVERY  # Even a short life has both.
        for channels, expected in _frames(client, seed):
            yield (told := _write("frame", client, partial(client.exchange, channels), expected))
            since_apply, since_guest = since_apply + 1, since_guest + 1
            if told.served and guests and since_guest >= _GUEST_EVERY:
                since_guest = 0
                yield from _visit(connect, client, expected, _any_tables(client, rng))
            elif told.served and since_apply >= _APPLY_EVERY:
                since_apply = 0
                yield _apply("apply", client, _any_tables(client, rng))


def _frames(client: Client, seed: int) -> Iterator[tuple[Channels, Expected]]:
    """Channels, each with the decision that the controller should come to."""
    rng = np.random.default_rng([seed, 1])
    decider = Decider(states=[np.array(tile.states) @ [1, 1j] for tile in client.tiles])
    state_counts = [len(tile.states) for tile in client.tiles]
    for channels in draw_frames(load_scenario("lab"), seed=seed, tiles=client.tiles):
        decision = decider.decide(channels)
        assert decision.states is not None
        expected = Expected(
            [decision.states[at, : tile.cells].tolist() for at, tile in enumerate(client.tiles)],
            focus(channels, decision.reflection, state_counts),
        )
        # Repeated channels leave the tiles unchanged, and those must be verified too.
        for _ in range(rng.geometric(1 - _REPEAT_SHARE)):
            yield channels, expected


def _any_tables(client: Client, rng: np.random.Generator) -> Expected:
    return Expected([rng.integers(len(t.states), size=t.cells).tolist() for t in client.tiles])


def _visit(
    connect: Callable[..., Client], host: Client, held: Expected, own: Expected
) -> Iterator[Told]:
    """As a command with --connect: read the boards, take over, write, put back, and leave."""
    with suppress(RequestError), connect(lazy=True) as guest:
        sent_at, view = now(), guest.watch(ask=True)
        if view.writes:  # Else the controller has just restarted, and knows nothing of `held`.
            yield Told(sent_at, now(), view.tiles, held, "guest read")
        yield _apply("guest apply", guest, own)
        yield (last := _apply("guest apply", guest, held, restore=True))
        if last.tiles:
            guest.release()
            host.claim()  # If the surface is not free now, InUseError ends the BS, and so the run.


def _apply(job: RequestKind, client: Client, wanted: Expected, restore: bool = False) -> Told:
    return _write(job, client, partial(client.apply, wanted.tables, restore=restore), wanted)


def _write(
    job: RequestKind, client: Client, send: Callable[[], Answer | Applied], expected: Expected
) -> Told:
    sent_at, tiles = now(), []
    with suppress(RequestError):
        try:
            tiles = send().tiles
        except InUseError:  # An outage has cut a visit short.
            client.claim(take_over=True)
    return Told(sent_at, now(), tiles, expected, job)


if __name__ == "__main__":
    main(*sys.argv[1:])
