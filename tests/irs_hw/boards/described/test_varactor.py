import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from irs_hw import InputError, Plan, preview_bytes


@pytest.fixture
def varactor(describe, tmp_path):
    """One row of `states` cells, whose phase rises by 20 degrees a volt."""
    rows = "".join(f"{volts},{20 * volts},-1\n" for volts in range(-2, 19))
    (tmp_path / "curve.csv").write_text("voltage_v,phase_deg,magnitude_db\n" + rows)

    def varactor(states=4, table__format=None, **keys):
        keys = {"curve": '"curve.csv"', "range_v": [0, 13.5], "send": '"volts"'} | keys
        path = describe(
            rows=1,
            columns=states,
            states=states,
            table__separator='","',
            table__format=table__format,
            **{f"varactor__{name}": value for name, value in keys.items()},
        )
        plan = Plan.offline([path])
        (exchanges,) = preview_bytes(plan, [np.arange(states, dtype=np.uint8)[None]])
        return plan.tiles[0], np.array(exchanges[0].sent.split(b","), float)

    return varactor


def test_four_states_on_a_circle_are_a_square(varactor):
    tile, volts = varactor()
    np.testing.assert_allclose(volts, [0, 4.5, 9, 13.5], atol=0.01)
    np.testing.assert_allclose(tile.states, 10**-0.05 * np.exp(1j * np.radians(20 * volts)))
    assert tile.measured


def test_words_for_an_inverting_amplifier(varactor):
    _, words = varactor(send='"words"', dac_bits=8, dac_range_v=[25.5, 0])
    assert words.tolist() == [255, 210, 165, 120]


def test_listed_volts_keep_their_order_and_take_the_nearest_step(varactor):
    _, words = varactor(3, send='"words"', dac_bits=4, dac_range_v=[0, 15], volts=[13.5, 0.2, 6.9])
    assert words.tolist() == [13, 0, 7]


@settings(max_examples=25)
@given(
    low=st.floats(-2, 5),
    span=st.floats(3, 13),
    bits=st.sampled_from([None, 6, 10]),
    decimals=st.integers(1, 3),
    as_words=st.booleans(),
)
def test_nothing_outside_the_range_is_sent(varactor, low, span, bits, decimals, as_words):
    dac = {"dac_bits": bits, "dac_range_v": [-5, 20]} if bits else {}
    how = {"send": '"words"'} if bits and as_words else {"table__format": f'".{decimals}f"'}
    tile, sent = varactor(5, range_v=[low, low + span], **dac, **how)
    volts = -5 + 25 * sent / (2**bits - 1) if bits and as_words else sent
    assert low - 1e-8 <= volts.min() < volts.max() <= low + span + 1e-8
    np.testing.assert_allclose(tile.states, 10**-0.05 * np.exp(1j * np.radians(20 * volts)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"curve": '"gone.csv"'}, "`varactor.curve` names"),
        (
            {"dac_bits": 8, "dac_range_v": [5, 0], "volts": [1, 2, 3, 9]},
            "9 V, which is outside `dac",
        ),
        ({"range_v": [20, 30]}, "`varactor.curve` cannot be used"),
        ({"range_v": [5, 1]}, "`varactor.range_v` takes the lowest"),
        ({"send": '"words"'}, "`varactor.dac_bits` is missing"),
        ({"volts": [0, 1, 2, 14]}, "`varactor.volts` has 14 V"),
        ({"volts": [0, 1, 2, 2.0001]}, "`varactor.volts` has two values"),
        ({"table__format": '"d"'}, "`table.format` must be one for volts"),
    ],
)
def test_a_wrong_varactor_gets_an_error_with_its_key(varactor, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        varactor(**keys)
