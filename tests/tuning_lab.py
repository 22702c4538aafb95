"""A room to tune in. `python -m tests.tuning_lab` prints the figures of docs/tuning.md."""

import logging
from contextlib import nullcontext

import numpy as np

from controller import Decider
from irs_hw import Board, BoardError, Layout, Mount, SimulatedMeter, Surface, ideal_states, quantize
from irs_lab.benchmarks import rooms
from irs_lab.learning import as_channels
from irs_lab.tuning import tune_users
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


class Bench:
    """Boards in a room with a geometry, echoes and a noise floor."""

    def __init__(self, seed=0, shape=(16, 16), mounts=None, **conditions):
        mounts = mounts or [Mount("native")]
        counts = [2 if one.states is None else len(one.states) for one in mounts]
        self.boards = [
            rooms.InstantBoard(Layout(*shape, (count - 1).bit_length(), 0.02, 0.02, states=count))
            for count in counts
        ]
        self.surface = Surface(mounts, self.boards)
        self.room = rooms.SimulatedRoom(self.surface.plan, rooms.Conditions(**conditions), seed)
        self.calls, self.stop_at, self.seed = 0, None, seed

    def tables(self):
        return [board.table for board in self.boards]

    def meter(self):
        if self.calls == self.stop_at:
            self.stop_at = None
            raise KeyboardInterrupt
        self.calls += 1
        return self.room.read(self.tables())

    def tune(self, readings, meter=None, **options):
        return tune(self.surface, meter or self.meter, readings=readings, seed=self.seed, **options)

    def loss_db(self):
        return self.room.loss_db(self.tables())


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

ONE = Mount("native")
CASES_WITH_SIGHT = [
    (100, 128, {}),
    (100, 64, {}),
    (40, "auto", {}),
    (40, 128, {"drift_db": 3 / 128}),
    (20, 128, {"echoes_db": 3}),
    (20, 48, {"coherent": True}),
    (20, 128, {"mounts": [Mount("native", states=ideal_states(2))]}),
    (20, 128, {"mounts": [Mount("native", states=varactor_states(256))]}),
    (20, 64, {"mounts": [Mount("native", group=(2, 2))]}),
    (20, 128, {"mounts": [ONE] * 2}),
    (20, 256, {"mounts": [ONE] * 4}),
]
UNSEEN = 1000  # The method's constants were chosen in rooms with seeds under 100.


def shortfall_db(seed):
    """Of three users who share cells, against the same decision on the true channels."""
    bench, decider = Bench(seed, users=3), Decider(policy="co", share_cells=True)
    plan, room = bench.surface.plan, bench.room
    with bench.surface:
        tune_users(bench.surface, bench.meter, decider=decider, readings=256, seed=seed)
    true = decider.for_tiles(plan.tiles).decide(as_channels(plan, room.direct, room.paths))
    return np.mean(room.true_dbm(plan.join(true.states)) - room.true_dbm(bench.tables()))


def report(benches, readings, settings):
    taken, losses_db = [], []
    for bench in benches:
        with getattr(bench, "surface", nullcontext()):  # An open surface keeps threads running.
            taken.append(bench.tune(readings=readings).readings)
        losses_db.append(bench.loss_db())
    losses_db = np.quantile(losses_db, [0.5, 0.9, 1])
    shown = {key: len(one) if np.ndim(one) else one for key, one in settings.items()}
    print(f"{min(taken)} to {max(taken)} readings, {shown}:", end=" ")
    print("median {:.2f} dB, nine in ten {:.2f} dB, worst {:.2f} dB".format(*losses_db), flush=True)


if __name__ == "__main__":
    logging.disable()
    for count, readings, settings in CASES_WITH_SIGHT:
        report((Bench(UNSEEN + seed, **settings) for seed in range(count)), readings, settings)
    print(f"three users: {np.mean([shortfall_db(UNSEEN + seed) for seed in range(20)]):.2f} dB")
    for count, readings, settings in CASES:
        report([Lab(side=16, seed=seed, **settings) for seed in range(count)], readings, settings)
