"""A client's end of the backhaul: what goes out is checked, and so is what comes back."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from irs_core.errors import InputError
from irs_core.files import StrPath
from protocol.addresses import DEFAULT_ADDRESS
from protocol.channels import Channels
from protocol.errors import RequestError
from protocol.keys import read_curve_keys
from protocol.messages import (
    HOLD_S,
    MAX_HOLD_S,
    Answer,
    Applied,
    Apply,
    Description,
    Frame,
    Read,
    TileResult,
    View,
    Watch,
)
from protocol.peer import Peer
from protocol.session import Session
from protocol.tiles import Tile, check_fit, check_tables

DEFAULT_TIMEOUT_S = 3.0
DEFAULT_WAIT_S = 15.0


class Client:
    """Talks to a controller: sends frames or tables, and reads or watches its boards.

    One thread uses it at a time. Close it, or use it in a `with` block. Only `exchange` works
    with a controller of release 1.0. For bench work, `connect` is simpler.

    Args:
        address: The controller's, as `tcp://HOST:PORT` or `ipc://PATH`.
        timeout_s: For each request, retries included.
        wait_s: How long the controller may take to appear.
        key: Our NAME.key_secret, if the controller uses keys.
        controller_key: Its public NAME.key.
        lazy: Take the surface only at the first write. Until then, no other client is disturbed.
        take_over: Whether we may take the surface from another client, whose next write then
            fails. If not, ours raises InUseError while another has it.
        hold_s: How long after each write the surface counts as ours, unless we close first.

    Raises:
        InputError: The address or a key file is wrong.
        RunError: The controller does not answer, or is too old for the last three arguments.

    Example:
        With `irs controller --board native:emulated` running::

            import irs_lab as irs

            with irs.Client("tcp://127.0.0.1:5555") as client:
                answer = client.exchange(next(irs.draw_frames(irs.load_scenario("paper"))))
                print(answer.association, [tile.status for tile in answer.tiles])
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        wait_s: float = DEFAULT_WAIT_S,
        key: StrPath | None = None,
        controller_key: StrPath | None = None,
        lazy: bool = False,
        take_over: bool = True,
        hold_s: float = HOLD_S,
    ) -> None:
        curve = read_curve_keys(key, controller_key)
        if not 0 <= hold_s <= MAX_HOLD_S:
            raise InputError(f"hold_s must lie from 0 to {MAX_HOLD_S} s, not {hold_s}.")
        self._address = address
        self._session = Session(Peer(address, curve, timeout_s), take_over=take_over, hold_s=hold_s)
        says_hello = (lazy, take_over, hold_s) == (False, True, HOLD_S)
        try:
            self._session.greet(wait_s, hello=says_hello)
            if not (says_hello or lazy):
                self.claim(take_over=take_over)
        except BaseException:
            self.close()
            raise

    @property
    def tiles(self) -> tuple[Tile, ...]:
        """The controller's I tiles, in the order that channels, tables and answers follow."""
        return self._session.tiles

    def exchange(self, channels: Channels) -> Answer:
        """Have one frame decided and written, within `timeout_s`, through restarts if need be.

        Args:
            channels: For the controller's I tiles, with N the cells of the largest.

        Returns:
            The user of each tile, and the states that the boards hold. A board's fault raises
            nothing: it shows in its tiles' `status`.

        Raises:
            InputError: The channels do not fit the tiles, or their band.
            RequestError: No answer came in time, or the frame was refused. The next may succeed.
            InUseError: Another client has the surface.
            RunError: The controller has restarted with other tiles.
        """
        check_fit(channels, self.tiles)
        answer = self._session.write(lambda run, number: Frame(run, number, channels), Answer)
        self._check(answer.tiles, answer.association, channels.users)
        return answer

    def apply(self, tables: Iterable[ArrayLike], *, restore: bool = False) -> Applied:
        """Have given tables written, under the same rules as a frame.

        Args:
            tables: For each tile, its cells' state numbers, row by row, (cells,).
            restore: For tables that the boards held before: they may break the groups of the
                controller's `--group`, though not those of the hardware.

        Returns:
            `tiles`, with each one's `status` and `states` as in an Answer, and `write_ms`.

        Raises:
            InputError: The tables do not fit the tiles, or break a group.
            InUseError: Another client has the surface.
            RequestError: No answer came in time; they may have been applied all the same.
        """
        arrays = [np.asarray(table) for table in tables]
        check_tables(arrays, self.tiles)
        cells = np.concatenate(arrays).astype(np.uint8).tobytes()
        applied = self._session.write(lambda run, n: Apply(run, n, cells, restore), Applied)
        self._check(applied.tiles)
        return applied

    def describe(self) -> Description:
        """Learn what boards the controller has. No other client is disturbed.

        Returns:
            Its `boards`, with their places, groups, states and levels of proof.

        Raises:
            RequestError: No answer came in time.
        """
        return self._session.describe()

    def watch(self, *, ask: bool = False, truth: bool = False) -> View:
        """Learn what the boards hold and what the controller did last. No client is disturbed.

        Args:
            ask: Have the boards read, between two frames. Otherwise none is touched.
            truth: Add what emulated boards truly hold.

        Returns:
            Each tile's status and states, the last frame, and who has the surface.

        Raises:
            RequestError: No answer came in time.
            RunError: The controller has restarted with other boards.
        """
        view = self._session.look(Read if ask else Watch, truth)
        self._check(view.tiles)
        return view

    def claim(self, *, take_over: bool = False) -> None:
        """Get the surface now, also after it was lost to another client.

        Args:
            take_over: Take it even from a client that has it, whose next write then fails.

        Raises:
            InUseError: Another client has it, and `take_over` is not set.
            RequestError: No answer came in time.
        """
        self._session.claim(take_over)

    def release(self) -> None:
        """Leave the surface to others, until our next write.

        Raises:
            RequestError: No answer came in time. It is then free after `hold_s`.
        """
        self._session.release()

    def close(self) -> None:
        """Leave the surface to others, and close the socket. The boards keep their tables."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check(
        self, results: list[TileResult], association: list[int] | None = None, users: int = 0
    ) -> None:
        fits = len(results) == len(self.tiles) and all(map(_fits, results, self.tiles))
        if association is not None:  # -1: the policy set the cells, for no one user.
            fits &= len(association) == len(results) and all(-1 <= k < users for k in association)
        if not fits:
            raise RequestError(f"the answer from {self._address} does not fit its own surface.")


def _fits(result: TileResult, tile: Tile) -> bool:
    if result.states is None:
        return not result.served
    return len(result.states) == tile.cells and max(result.states) < len(tile.states)
