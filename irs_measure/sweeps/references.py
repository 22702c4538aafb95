"""The records that a sweep's levels are given against."""

import logging
from dataclasses import dataclass

from irs_core.array_types import FloatArray
from irs_core.errors import InputError
from irs_measure import references
from irs_measure.axes import Axes
from irs_measure.meters.meter import MAX_DBM
from irs_measure.record import Record


@dataclass(frozen=True)
class References:
    """A background to subtract, from the reference too, and a reference to divide by."""

    background: Record | None = None
    reference: Record | None = None

    def check_positions(self, axes: Axes) -> None:
        """Refuse what is known not to match before the first reading."""
        names = list(axes.values)
        wanted = references.rounded([list(one.values()) for one in axes.positions()])
        for role, other in vars(self).items():
            if other is None:
                continue
            if not isinstance(other, Record):
                raise InputError(f"the {role} must be a Record, from `reference` or `load_record`.")
            references.check_positions(other, role, names, wanted)
            if extra := set(references.positions(other, names)) - set(wanted):
                raise InputError(
                    f"the {role} has a reading at {references.described(names, min(extra))}, but "
                    "the sweep has none. Take both at the same positions."
                )
        if self.background is not None:
            references.amplitudes(self.background, "the background")
        self._net_reference()

    def apply(self, record: Record) -> tuple[Record, FloatArray | None]:
        """The readings less the background, and their levels against the reference."""
        if self.background is not None:
            record = references.subtract(record, self.background)
        reference = self._net_reference()
        return record, None if reference is None else references.relative_db(record, reference)

    def warn_if_emulated(self, record: Record) -> None:
        for role, other in vars(self).items():
            if other is not None and other.emulated and not record.emulated:
                logging.getLogger(__name__).warning("the %s is from an emulated room.", role)

    def _net_reference(self) -> Record | None:
        if self.reference is None or self.background is None:
            return self.reference
        references.amplitudes(self.reference, "the reference")
        net = references.subtract(self.reference, self.background)
        if (net.power_dbm <= -MAX_DBM).any():
            raise InputError(
                "the reference is the same as the background, so nothing is left of it."
            )
        return net
