import numpy as np

from irs_hw import Layout

F = np.zeros((16, 16), int)
F[:, 0] = F[0, :12] = F[5, :8] = 1


class Mute:
    """A board that cannot be read and never answers."""

    def __init__(self, rows=2, columns=3, bits=1):
        self.layout, self.table = Layout(rows, columns, bits, 0.02, 0.02), None

    def write(self, table):
        self.table = table


class Readable(Mute):
    def read(self):
        return np.zeros(self.layout.shape, np.uint8) if self.table is None else self.table
