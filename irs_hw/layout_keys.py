"""The limits of a layout that a user states: in a description, a surface file or a program."""

from typing import Annotated

from msgspec import Meta

from irs_hw.states import MAX_BITS

Side = Annotated[int, Meta(ge=1, le=1024)]
Pitch = Annotated[float, Meta(gt=0, le=1)]
StateCount = Annotated[int, Meta(ge=2, le=1 << MAX_BITS)]
