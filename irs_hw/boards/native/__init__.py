"""Boards that speak our own protocol."""

from irs_hw.boards.kind import FullKind
from irs_hw.boards.native.codec import BAUD, PAPER_LAYOUT
from irs_hw.boards.native.driver import NativeDriver
from irs_hw.boards.native.emulator import NativeFirmware

KIND = FullKind(BAUD, PAPER_LAYOUT, NativeDriver, NativeFirmware, reports_layout=True)
