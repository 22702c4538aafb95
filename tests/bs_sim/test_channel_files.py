import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from irs_lab import load_channels
from protocol import Channels, InputError
from tests.radio_world import gaussian, true_rates

DATA = Path(__file__).parents[1] / "data/channels"
SIMRIS = ["bs_tile=H:NMT", "tile_user=G:KNT", "direct=D:KMT"]


def ours(frames=3, tiles=2, users=2, cells=4, antennas=5):
    rng = np.random.default_rng(0)
    return {
        "direct": gaussian(rng, frames, users, antennas),
        "tile_user": gaussian(rng, frames, tiles, users, cells),
        "bs_tile": gaussian(rng, frames, tiles, cells, antennas),
    }


def theirs(arrays):
    """Frames last, and all cells on one axis."""
    return {
        "H": np.concatenate(arrays["bs_tile"].transpose(1, 2, 3, 0), axis=0),
        "G": np.concatenate(arrays["tile_user"].transpose(1, 2, 3, 0), axis=1),
        "D": arrays["direct"].transpose(1, 2, 0),
    }


def as_matlab_keeps(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def save_mat(path, arrays):
    savemat(
        path, {name: as_matlab_keeps(array) for name, array in arrays.items()}, do_compression=True
    )


def save_mat_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            pairs = as_matlab_keeps(array).T.copy().view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=pairs).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def assert_holds(frames, arrays):
    for key, array in arrays.items():
        np.testing.assert_array_equal([getattr(frame, key) for frame in frames], array)


@pytest.mark.parametrize("save", [save_mat, save_mat_73])
@pytest.mark.parametrize(
    "sizes", [{}, {"frames": 1}, {"antennas": 1}, {"frames": 1, "users": 1, "antennas": 1}]
)
def test_matlab_files_give_the_same_frames_mapped_or_under_our_names(tmp_path, save, sizes):
    arrays, path = ours(**sizes), tmp_path / "c.mat"
    save(path, theirs(arrays))
    assert_holds(load_channels(path, maps=SIMRIS, tiles=2), arrays)
    save(path, arrays)
    assert_holds(load_channels(path), arrays)


def test_conjugates_vectors_and_arrays_without_frames(tmp_path, caplog):
    arrays = ours(tiles=1, users=1, antennas=1)
    row, columns = arrays["bs_tile"][0, 0].T, arrays["tile_user"][:, 0, 0].T
    savemat(
        tmp_path / "c.mat", {"h": row, "g": columns.conj(), "Pt": 7, "direct": np.zeros((0, 0))}
    )
    frames = load_channels(
        tmp_path / "c.mat", maps=["bs_tile=h:N", "tile_user=g:NT:conj", "power_dbm=Pt"]
    )
    assert_holds(
        frames, arrays | {"bs_tile": arrays["bs_tile"][[0, 0, 0]], "direct": np.zeros((3, 1, 1))}
    )
    assert (frames[-1].power_dbm, frames[0].bandwidth_hz) == (7, 20e6)
    assert "noise_dbm = -94.99" in caplog.text
    assert "direct link is zero" in caplog.text


def test_options_override_the_file_even_with_zero(tmp_path):
    np.savez(tmp_path / "c.npz", **ours(), power_dbm=5, noise_dbm=-90, tiles_per_user=[2, 0])
    frame = load_channels(tmp_path / "c.npz", noise_dbm=0)[0]
    assert (frame.power_dbm, frame.noise_dbm, frame.tiles_per_user.tolist()) == (5, 0, [2, 0])


def with_nan():
    arrays = ours()
    arrays["bs_tile"][2, 1, 0, 3] = np.nan
    return arrays


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        (theirs(ours()), {}, r"(?s)H \(8, 5, 3\), G \(2, 8, 3\).*maps=.'bs_tile=H:NMT"),
        (theirs(ours()), {"maps": SIMRIS, "tiles": 3}, "does not cut 8 cells"),
        (theirs(ours()), {"maps": ["bs_tile=H:MNT", *SIMRIS[1:]]}, "N is 8 in G .* but 5 in H"),
        (theirs(ours()), {"maps": ["bs_tile=H:NM", *SIMRIS[1:]]}, "the 2 axes NM"),
        (theirs(ours()), {"maps": ["bs_tile=X:NMT"]}, "no variable X"),
        (ours(), {"maps": ["bs_tile=H:NKT"]}, "axes of bs_tile are T, I, N, M"),
        (ours(), {"maps": ["bs_tile"]}, "KEY=VARIABLE:AXES"),
        (ours(), {"tiles": 4}, "the file has 2 tiles"),
        (ours() | {"direct": np.ones((2, 2, 5))}, {}, "T is 3 in tile_user .* but 2 in direct"),
        (ours() | {"direct": np.array([{}])}, {}, "direct"),
        (ours() | {"power_dbm": [1, 2]}, {}, "power_dbm must be one real number"),
        (ours(frames=0), {}, "is empty"),
        (with_nan(), {}, r"frame 2: bs_tile\[1, 0, 3\]"),
    ],
    ids=range(13),
)
def test_what_cannot_be_read_is_explained(tmp_path, arrays, options, message):
    np.savez(tmp_path / "c.npz", **arrays)
    with pytest.raises(InputError, match=message):
        load_channels(tmp_path / "c.npz", **options)


def test_solve_writes_what_it_scored_as_npz_or_mat(irs, tmp_path):
    arrays = ours()
    save_mat(tmp_path / "c.mat", theirs(arrays))
    mapping = [f"--map={each}" for each in SIMRIS]
    options = "c.mat", *mapping, "--tiles=2", "--power-dbm=0", "--noise-dbm=0", "--bits=2", "--json"
    summary = json.loads(irs("solve", *options, "--out=s.npz", "--policy=co").stdout)
    irs("solve", *options, "--out=s.mat", "--policy=co")

    saved, for_matlab = np.load(tmp_path / "s.npz"), loadmat(tmp_path / "s.mat")
    for key in "association", "reflection", "states", "beam", "rate_mbps":
        np.testing.assert_array_equal(for_matlab[key], saved[key])
    np.testing.assert_allclose(saved["reflection"], 1j ** saved["states"], atol=1e-12)
    rows = arrays["direct"] + np.einsum(
        "tikn,tin,tinm->tkm", arrays["tile_user"], saved["reflection"], arrays["bs_tile"]
    )
    by_beam = 20 * np.log2(1 + np.abs((rows * saved["beam"]).sum(axis=-1)) ** 2)
    assert saved["rate_mbps"] == pytest.approx(by_beam)
    first = Channels(*(array[0] for array in arrays.values()), 0, 0, 20e6)
    assert saved["rate_mbps"][0] == pytest.approx(true_rates(first, saved["reflection"][0]))
    assert summary["sum_rate_mbps"] == pytest.approx(by_beam.sum() / 3)
    assert (summary["frames"], summary["source"]) == (3, {"co": 3})
    assert "would overwrite" in irs("solve", *options, "--out=c.mat", status=2).stderr


@pytest.mark.parametrize(("name", "prefix"), [("channels.h5", ""), ("channels-struct.mat", "ch.")])
def test_plain_hdf5_and_structs_hold_the_channels_of_the_plain_file(name, prefix):
    plain = loadmat(DATA / "channels-plain.mat")
    frames = load_channels(DATA / name, maps=[f"bs_tile={prefix}G:NM", f"tile_user={prefix}h:KN"])
    assert_holds(frames, {"bs_tile": [[plain["G"]]], "tile_user": [[plain["h"]]]})


def test_without_a_map_the_fields_of_a_struct_are_listed():
    with pytest.raises(InputError, match=r"ch\.G \(4, 2\), ch\.h \(1, 4\)"):
        load_channels(DATA / "channels-struct.mat")


@pytest.mark.parametrize("axes", ["KN", "KIN"])
def test_a_cell_for_each_user_is_the_user_axis(axes):
    path = DATA / "channels-cell.mat"
    frames = load_channels(path, maps=["bs_tile=G:NM", f"tile_user=h:{axes}"])
    assert_holds(frames, {"tile_user": [[np.vstack(loadmat(path)["h"][0])]]})


def test_a_square_hdf5_array_keeps_its_axes(tmp_path):
    arrays = ours(frames=2, cells=2, antennas=2)
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.update(arrays)
    assert_holds(load_channels(tmp_path / "c.h5"), arrays)


def test_octave_text_gives_channels():
    maps = ["bs_tile=cube:NTM", "tile_user=users:TKN", "power_dbm=scale"]
    frames = load_channels(DATA.parent / "octave/text.mat", maps=maps)
    assert (len(frames), frames[0].power_dbm) == (3, 2.5)
    assert frames[1].tile_user.tolist() == [[[3, 4j]]]
    assert np.array_equal(frames[1].bs_tile, np.array([[[3, 9], [4, 10]]]) * (1 - 2j))


@pytest.mark.parametrize(
    ("more", "maps", "carrier_hz"),
    [
        ({"frequency_hz": 28e9}, [], 28e9),
        ({"fc": [[5.5e9]]}, ["frequency_hz=fc"], 5.5e9),
        ({"fc": 5.5e9, "frequency_hz": [1e9, 2e9]}, [], None),
        ({"frequency_hz": 0}, [], None),
        ({"frequency_hz": np.nan}, [], None),
    ],
)
def test_frames_state_the_carrier_that_their_file_knows(tmp_path, more, maps, carrier_hz):
    np.savez(tmp_path / "c.npz", tile_user=np.ones((1, 1, 4)), bs_tile=np.ones((1, 4, 2)), **more)
    assert load_channels(tmp_path / "c.npz", maps=maps)[0].frequency_hz == carrier_hz


def test_real_and_imaginary_parts_that_are_stored_apart_are_joined(tmp_path):
    wanted = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.update({"run/G/real": wanted.real, "run/G/imag": wanted.imag})
        file.update({"h_re": wanted.real, "h_im": -wanted.imag})
    (frame,) = load_channels(tmp_path / "c.h5", maps=["bs_tile=run/G:NM", "tile_user=h:KN"])
    assert frame.bs_tile[0] == pytest.approx(wanted, abs=1e-6)
    assert frame.tile_user[0] == pytest.approx(wanted.conj(), abs=1e-6)
