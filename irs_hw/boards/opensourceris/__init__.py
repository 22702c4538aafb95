"""The open 5 GHz board of Heinrichs et al., with its firmware 1.1."""

from irs_hw.boards.kind import FullKind, Habits
from irs_hw.boards.opensourceris.codec import BAUD, LAYOUT
from irs_hw.boards.opensourceris.driver import OpenSourceRisDriver
from irs_hw.boards.opensourceris.emulator import OpenSourceRisFirmware

KIND = FullKind(
    BAUD, LAYOUT, OpenSourceRisDriver, OpenSourceRisFirmware, habits=Habits(deaf_while_busy=True)
)
