"""A room to tune in. `python -m tests.tuning_lab` prints the figures of docs/tuning.md."""

import numpy as np

from irs_hw import Board, BoardError, Layout, Mount, SimulatedMeter, Surface, ideal_states, quantize
from irs_measure import tune
from tests.radio_world import varactor_states


class InstantBoard(Board):
    """Thousands of writes at the pace of a serial line would take minutes."""

    wire_time_s = 0

    def __init__(self, side, count, serial_number="1", proof="confirmed"):
        self.layout = Layout(side, side, (count - 1).bit_length(), 0.02, 0.02, states=count)
        self.serial_number, self.proof, self.readable = serial_number, proof, proof == "confirmed"
        self.table = self.start = np.eye(side, dtype=np.uint8)
        self.failing = False

    def write(self, table):
        if self.failing:
            raise BoardError("unplugged")
        self.table = np.array(table)

    def read(self):
        assert self.readable
        return self.table

    def close(self):
        pass


class Lab:
    def __init__(self, side=4, states=(1, -1), boards=1, proof="confirmed", group=None, **room):
        states = np.array(states, complex)
        self.boards = [InstantBoard(side, len(states), proof=proof) for _ in range(boards)]
        self.mounts = [
            Mount("native", states=states, rotation_deg=90 * n, group=group) for n in range(boards)
        ]
        self.meter = SimulatedMeter(self.tables, states=states, **room)
        self.calls, self.seed = 0, room.get("seed", 0)

    def tables(self):
        return [board.table for board in self.boards]

    def tune(self, fault=lambda call, power_dbm: power_dbm, **options):
        def meter():
            self.calls += 1
            return fault(self.calls, self.meter())

        with Surface(self.mounts, self.boards) as surface:
            return tune(surface, meter, seed=self.seed + 1, **options)

    def loss_db(self):
        cells = np.arange(self.meter.paths.size).reshape(len(self.boards), *self.tables()[0].shape)
        firsts = []  # For each cell, the first of its group.
        for turns, (grid, mount) in enumerate(zip(cells, self.mounts, strict=True)):
            down, across = (mount.group or (1, 1))[:: -1 if turns % 2 else 1]
            firsts.append(grid[::down, ::across].repeat(down, axis=0).repeat(across, axis=1))
        _, group = np.unique(np.ravel(firsts), return_inverse=True)
        paths = np.zeros(group.max() + 1, complex)
        np.add.at(paths, group, self.meter.paths)
        best = quantize(paths, self.meter.states, self.meter.direct)[group]
        return self.meter.true_dbm([best]) - self.meter.true_dbm(self.tables())

    def is_restored(self):
        return all(np.array_equal(board.table, board.start) for board in self.boards)


CASES = [
    # rooms, readings, settings
    (100, 1024, {"direct_db": -38}),
    (100, 1024, {"direct_db": -12}),
    (20, 1024, {"direct_db": 0}),
    (20, 1024, {"direct_db": -38, "noise_db": 1.5}),
    (20, 1024, {"direct_db": -12, "noise_db": 1.5}),
    (20, 1024, {"direct_db": -38, "states": [0.841, 0.562 * np.exp(1j * np.radians(92))]}),
    (20, 1024, {"direct_db": -38, "states": ideal_states(2)}),
    (20, 1024, {"direct_db": -12, "states": ideal_states(2)}),
    (20, 2048, {"direct_db": -38, "boards": 2}),
    (20, 512, {"direct_db": -38}),
    (20, 512, {"direct_db": -12}),
    (20, 1024, {"direct_db": -38, "states": varactor_states(256)}),
    (100, 96, {"direct_db": -38, "group": (16, 1)}),
    (100, 96, {"direct_db": -38, "group": (16, 1), "states": varactor_states(256)}),
]

if __name__ == "__main__":
    for rooms, readings, settings in CASES:
        losses_db = []
        for seed in range(rooms):
            lab = Lab(side=16, seed=seed, **settings)
            lab.tune(readings=readings)
            losses_db.append(lab.loss_db())
        median, worst = np.median(losses_db), max(losses_db)
        shown = settings | {"states": len(settings.get("states", "01"))}
        print(f"{readings} readings, {shown}: median {median:.2f} dB, worst {worst:.2f} dB")
