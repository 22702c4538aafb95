"""The ways in which an emulated board can be told to fail."""

from dataclasses import dataclass

from irs_core.faults import FaultSet, fault

_LONGEST_S = 3600


@dataclass(kw_only=True)
class Faults(FaultSet):
    """How an emulated board fails. All are off at first, and each can be changed at any time.

    A chance runs from 0 to 1.

    Attributes:
        lose: The chance that a byte is lost, in either direction.
        corrupt: The chance that a byte has a bit flipped, in either direction.
        late: The chance that an answer, or its end, is held back.
        late_s: For how long.
        noise: The chance of random bytes before an answer.
        echo: The chance that the line hands the host's bytes back, even if the board is deaf.
            An echo is `late`, and loses or corrupts bytes, as an answer does.
        echo_altered: The chance that an echo lacks its start or its end, or has other line ends.
        no_latch: The chance that a write is answered but not kept, which a read-back shows.
        stuck: How many cells have a bit stuck at 1, which a read-back shows.
        dead_latch: The chance that a write is read back, yet never reaches the cells.
        dead_cells: How many cells stay in state 0. No read-back shows this, or the next four.
        inverted: How many other cells take the last state for the first, and so on.
        dead_rows: How many rows stay in state 0.
        snake: 1 if every other row is wired backwards.
        swap_states: 1 if the last two states are swapped.
        restart: The chance of a restart after an answer.
        reset_on_open: 1 if opening the port restarts the board, as with many Arduinos.
        start_s: How long a starting board hears nothing.
        unplug: The chance that it is unplugged in place of an answer.
        away_s: How long until it then returns, under another port name.

    Raises:
        InputError: There is no such fault, or its value is out of range.
    """

    lose: float = fault("chance that a byte is lost, in either direction")
    corrupt: float = fault("chance that a byte has a bit flipped, in either direction")
    late: float = fault("chance that an answer, or its end, is held back for late_s")
    late_s: float = fault("how late, in seconds", default=0.2, most=_LONGEST_S)
    noise: float = fault("chance of random bytes before an answer")
    echo: float = fault("chance that the line hands the host's bytes back")
    echo_altered: float = fault("chance that an echo is cut off, or has other line ends")
    no_latch: float = fault("chance that a write is answered but not kept, which a read-back shows")
    stuck: int = fault(
        "number of cells with a bit stuck at 1, which a read-back shows", most=2**20, whole=True
    )
    dead_latch: float = fault("chance that a write is read back, yet never reaches the cells")
    dead_cells: int = fault("number of cells that stay in state 0", most=2**20, whole=True)
    inverted: int = fault("number of cells that do the opposite", most=2**20, whole=True)
    dead_rows: int = fault("number of rows that stay in state 0", most=2**20, whole=True)
    snake: int = fault("1: every other row is wired backwards", whole=True)
    swap_states: int = fault("1: the last two states are swapped", whole=True)
    restart: float = fault("chance of a restart after an answer")
    reset_on_open: int = fault("1: opening the port restarts the board", whole=True)
    start_s: float = fault("seconds for which a starting board hears nothing", most=_LONGEST_S)
    unplug: float = fault("chance of being unplugged for away_s in place of an answer")
    away_s: float = fault("seconds until it returns, renamed", default=0.5, most=_LONGEST_S)
