"""Exports of solvers and analyzers. The values are made up; the layouts are the programs' own."""

import openpyxl
import pytest

from irs_core.readers.rows import iter_rows
from irs_hw import InputError, load_states
from irs_hw.calibration.blocks import split_blocks
from tests.irs_hw.calibration.reflections import DATA, polar

MINUS_1_DB, MINUS_6_DB = 0.8913, 0.5012
STATES = polar([10, 170], [MINUS_1_DB, MINUS_6_DB])
VALUES = [
    {"n": 0, "c": 0.3, "deg": 10, "db": -1, "lin": 0.8913, "re": 0.8777, "im": 0.1548},
    {"n": 1, "c": 1.5, "deg": 170, "db": -6, "lin": 0.5012, "re": -0.4936, "im": 0.0870},
]


def sweep(row):
    """The row at 5 and 6 GHz, where F stands for that digit."""
    return "".join(row.replace("F", digit) + "\n" for digit in "56")


def cst(names, row):
    quoted = "\t".join(f'"{name}"' for name in ["Frequency / GHz", *names])
    return "#Parameters = {{C={c}; w=3}}\n#" + quoted + "\n#--------\n" + sweep(row)


def old_cst(name, row):
    return f"      Frequency / GHz          {name}\n{'-' * 40}\n{sweep(row)}\n"


SOLVERS = {
    "CST, complex": cst(
        ["S1,1 (7) [Re]", "S1,1 (7) [Im]", "Ref.Imp. [Re]", "Ref.Imp. [Im]"],
        "F\t{re}\t{im}\t377\t0",
    ),
    "CST, polar": cst(["S1,1 [Magnitude]", "S1,1 [Phase]"], "F {lin} {deg}"),
    "CST, a block for each trace": cst(["SZmax(1),Zmax(1) ({n}) [Magnitude in dB]"], "F\t{db}")
    + cst(["SZmin(1),Zmax(1) ({n}) [Phase / deg]"], "F\t77")
    + cst(["SZmax(1),Zmax(1) ({n}) [Phase in Degrees]"], "F\t{deg}"),
    "CST, old": old_cst("S1,1 (C={c})/abs,dB", "   F     {db}")
    + old_cst("S1,1 (C={c})/arg,degrees", "   F     {deg}"),
}
ANALYZERS = {
    "Keysight PNA": "!CSV A.01.01\n!Keysight Technologies,N0000,0,A.1\n\nBEGIN CH1_DATA\n"
    "Freq(Hz),S21(DB),S21(DEG),S11(MAG),S11(DEG)\n" + sweep("Fe9,-40,3,{lin},{deg}") + "END\n",
    "Keysight PNA, two channels": "BEGIN CH1_DATA\nFreq(Hz),S11 Log Mag(dB)\n"
    + sweep("Fe9,{db}")
    + "END\n\nBEGIN CH2_DATA\nFreq(Hz),S11 Phase(°)\n"
    + sweep("Fe9,{deg}")
    + "END\n",
    "Keysight PNA, complex": "BEGIN CH1_DATA\nFreq(Hz),S22(REAL),S22(IMAG)\n"
    + sweep("Fe9,{re},{im}"),
    "R&S": "# Version 1.00\n#\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;im:Trc2_S21;\n"
    + sweep("Fe9;{re};{im};0;0;"),
    "R&S, twice": "freq[Hz];db:Trc1_S11;ang:Trc1_S11;db:Trc2_S11;ang:Trc2_S11;\n"
    + sweep("Fe9;{db};{deg};{db};{deg};"),
    "R&S, old": "freq;magTrc1_S11;angTrc1_S11;\n" + sweep("Fe9;{lin};{deg};"),
    "Anritsu": "!MS0000\n!PARAMETER:,S21,S11,S11\n!GRAPHTYPE:,Phase,Log Mag,Phase\n"
    "PNT,FREQ1.GHZ,PHASE1.DEG,FREQ2.GHZ,LOGMAG2,FREQ3.GHZ,PHASE3.DEG\n"
    + sweep("F,F,77,F,{db},F,{deg}"),
    "Anritsu, complex": "PNT\tFREQ1.GHZ\tREAL1\tIMAG1\n" + sweep("F\tF\t{re}\t{im}"),
    "Copper Mountain": "! COPPER MOUNTAIN TECHNOLOGIES, X, 1, 2.0\n! Date: 01.02.2020 10:00:00\n"
    "! Stimulus(Hz), S11(dB), S11(deg)\n" + sweep("Fe9, {db}, {deg}"),
    "LibreVNA": "Frequency,S11_Magnitude,S11_Phase,S11_Unwrapped Phase,S11_VSWR,\n"
    + sweep("Fe9,{db},{deg},999,2,"),
    "LibreVNA, complex": "Frequency,S11_Magnitude,S11_Real,S11_Imaginary\n"
    + sweep("Fe9,{db},{re},{im}"),
    "NanoVNA": "Freq,S11R,S11I,S21R,S21I\n" + sweep("Fe9,{re},{im},0,0"),
    "names run together": "FreqGHz,S11dB,S11deg\n" + sweep("F,{db},{deg}"),
    "saved again with quotes": '"BEGIN CH1_DATA"\n"Freq(Hz)","S11(DB)","S11(DEG)"\n'
    + sweep('"Fe9","{db}","{deg}"')
    + '"END"\n',
    "names with a bare comma": "Freq [GHz],dB(S(1,1)) [],ang_deg(S(1,1)) [deg]\n"
    + sweep("F,{db},{deg}"),
}


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["cst-0.txt", "cst-1.txt"], polar([10, 170])),
        (["cst-sweep.txt"], polar([10, 170])),
        (["hfss-sweep.csv"], polar([10, 170])),
        (["on-off.csv"], polar([10, 170])),
        (["vna-0.csv", "vna-1.csv"], polar([10, 170], MINUS_1_DB)),
        (["mag-order.csv"], STATES),
        (["re-im.csv"], pytest.approx([0.8 + 0.1j, -0.6 + 0.2j])),
        (["incidence-angle.csv"] * 2, polar([150, 150])),
    ],
)
def test_the_sample_files(names, expected):
    assert load_states([DATA / f"states-{name}" for name in names], frequency_hz=5.5e9) == expected


@pytest.mark.parametrize("form", SOLVERS | ANALYZERS)
def test_a_file_for_each_state(load, form):
    texts = [(SOLVERS | ANALYZERS)[form].format(**values) for values in VALUES]
    assert load(*texts, frequency_hz=5.5e9) == STATES


@pytest.mark.parametrize("form", SOLVERS)
def test_a_sweep_of_a_parameter(load, form, caplog):
    text = "".join(SOLVERS[form].format(**values) for values in VALUES)
    assert load(text, frequency_hz=5.5e9) == STATES
    assert "taking C = 0.3, 1.5 as the states 0 to 1" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "! FILETYPE CSV\n! DATA Freq,S11\n! FREQ UNIT Hz\n! DATA UNIT Degrees\nBEGIN\n"
        + sweep("Fe9,{deg}")
        + "END\n",
        "! Stimulus(Hz), S11(deg)\n" + sweep("Fe9, {deg}, 0"),
    ],
)
def test_an_analyzers_one_displayed_trace(load, text):
    texts = [text.format(**values) for values in VALUES]
    assert load(*texts, frequency_hz=5.5e9) == polar([10, 170])


@pytest.mark.parametrize(
    "text",
    [
        # HFSS: a column for each variation, a row for each, and a column for each frequency.
        '"Freq [GHz]",'
        + ",".join(
            f"\"{trace} - C='{c}pF' theta='0deg'\""
            for trace, order in (
                ("cang_deg(S(P:1,P:1)) [deg]", (0.3, 1.5)),
                ("dB(S(P:1,P:1)) []", (1.5, 0.3)),
            )
            for c in order
        )
        + "\n"
        + sweep("F,10,170,-6,-1"),
        '"w [mm]","Freq [GHz]","C [pF]","mag(S(1,1)) []",'
        '"ang_deg(S(1,1)) [deg]","ang_deg(S(2,1)) [deg]"\n'
        + sweep("3,F,0.3,0.8913,10,1\n3,F,1.5,0.5012,170,2"),
        '"C [pF]",'
        + ",".join(f"\"{part}(S(1,1)) [] - Freq='{f}GHz'\"" for part in ("re", "im") for f in "56")
        + "\n0.3,.8777,.8777,.1548,.1548\n1.5,-.4936,-.4936,.087,.087\n",
        "f_ghz,mag_1_db,phase_1_deg,phase_0_deg,mag_0_db\n" + sweep("F,-6,170,10,-1"),
        "f_ghz,Re off,Re on,Im on,Im off\n" + sweep("F,.8777,-.4936,.087,.1548"),
        "f_ghz,Phase (deg),Mag (dB),Phase (deg),Mag (dB)\n" + sweep("F,10,-1,170,-6"),
        "f_ghz,phase_off_deg,phase_on_deg,phase_diff_deg,off_db,on_db\n"
        + sweep("F,10,170,160,-1,-6"),
        "index,state,f_ghz,phase_deg,mag_db\n" + sweep("0F,1,F,170,-6\n1F,0,F,10,-1"),
        "time,diode,f_ghz,phase_deg,mag_db\n" + sweep("0F,off,F,10,-1\n1F,on,F,170,-6"),
        "Phase of the cell\nstate,phase_deg,mag_db\nOFF,10,-1\nstate,phase_deg,mag_db\nON,170,-6\n",
        "PIN state,PhaseDeg,MagdB\n1,170,-6\n0,10,-1\n",
        "state,phase,magnitude\n0,10°,-1 dB\n1,170°,-6 dB\n",
        ",State 1,,State 0\nf_ghz,mag_db,phase_deg,mag_db,phase_deg\n" + sweep("F,-6,170,-1,10"),
        "state,phase_deg,mag_db\nS2,170,-6\nS1,10,-1\n",
        "Phase OFF (deg),Phase ON (deg),Mag OFF (dB),Mag ON (dB)\n10,170,-1,-6\n",
        "phase_deg,phase_rad,mag_db,mag_linear,loss_db\n10,.17,-1,.89,1\n170,2.97,-6,.5,6\n",
    ],
)
def test_states_in_rows_or_columns(load, text):
    assert load(text, frequency_hz=5.5e9) == STATES


@pytest.mark.parametrize(
    "name",
    [
        "incidence_angle_deg",
        "Angle (deg)",
        "theta_deg",
        "phase_error_deg",
        "phase_std",
        "Target phase (deg)",
        "phase_fit_deg",
        "S21 phase (deg)",
        "ang_deg(Z(1,1))",
        "snr_db",
        "incident_phase_deg",
        "|Z|",
    ],
)
def test_a_column_that_is_no_reflection_is_no_state(load, name, caplog):
    texts = [f'f_ghz,"{name}",phase_deg\n' + sweep(f"F,30,{deg}") for deg in (10, 170)]
    assert load(*texts, frequency_hz=5.5e9) == polar([10, 170])
    assert f"not using the column {name}" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "state,phase_deg\n00,0\n01,90\n11,270\n10,180\n",
        "code,phase_deg\n0b11,270\n0b00,0\n0b10,180\n0b01,90\n",
        "state,phase_deg\n0x3,270\n0x0,0\n0x2,180\n0x1,90\n",
        "state,phase_deg\n0,0\n1,90\n11,270\n10,180\n",
        "f_ghz,phase_s00_deg,phase_s01_deg,phase_s11_deg,phase_s10_deg\n5,0,90,270,180\n",
    ],
)
def test_codes_give_the_order(load, text):
    assert load(text) == polar([0, 90, 180, 270])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("state,phase_deg\nON,10\nOFF,170\n", "taking state = ON, OFF as the states 0 to 1"),
        ("S21 (deg)\n10\n170\n", "though it joins two ports"),
        ("S11 phase\n10\n170\n", "states no unit to be in degrees"),
        ("Phase at 28 GHz (deg)\n10\n170\n", "values for 2.8e+10 Hz at 5.5e+09 Hz"),
        ("phase_a_deg,phase_b_deg,mag_0_db,mag_1_db\n10,170,0,0\n", "phase_a_deg with mag_0_db"),
    ],
)
def test_it_says_what_it_assumed(load, text, note, caplog):
    assert load(text, frequency_hz=5.5e9) == polar([10, 170])
    assert note in caplog.text


def test_a_clear_table_needs_no_word_and_a_gain_does(load, caplog):
    load("state,phase_deg,magnitude_db\n0,10,-1\n1,170,-6\n")
    assert not caplog.text
    load("state,phase_deg,magnitude_db\n0,10,1\n1,170,6\n")
    assert "+6.0 dB amplifies" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f_ghz,incidence_angle_deg,phase_deg\n" + sweep("F,30,160"), "1 state"),
        ("f_ghz,theta_deg,phase_deg\n" + sweep("F,0,10\nF,30,20"), "several values of theta_deg"),
        ("incidence_angle_deg,phase_deg\n0,10\n30,20\n", "several values of incidence"),
        ("f_ghz,phase_deg\n" + sweep("F,10\nF,170"), "1 state"),
        ("f_ghz,state,phase_deg\n" + sweep("F,0,1\nF,1,2\nF,1,3"), "two values for one state"),
        ("state,phase_te_deg,phase_tm_deg\n0,1,2\n1,3,4\n", "several phase columns"),
        ("phase_a_deg,phase_b_deg,mag_b_db,mag_c_db\n1,2,0,0\n", "cannot pair"),
        ("phase_a_deg,phase_b_deg,mag_a_db\n1,2,0\n", "2 phase and 1 magnitude"),
        ("phase_te_deg,phase_tm_deg\n1,2\n", "'te' is no state"),
        ("state,phase_deg\noff,10\non,170\nTotal,180\n", "'Total' is no state"),
        ("tx_angle_deg,rx_angle_deg\n10,45\n", "no column phase_deg"),
        ("|S11|^2,phase_deg\n0.25,10\n0.5,170\n", "scaled or squared"),
        ("phase/pi (rad)\n0\n1\n", "scaled or squared"),
        ("ang_deg(S11) [mdeg]\n0\n900\n", "scaled or squared"),
        ("phase_rad\n10°\n170°\n", "'10°' is not a number"),
        ("state,real\n0,1\n1,-1\n", "no column phase_deg"),
        ("S11 phase\n0.2\n3\n", "states no unit"),
        ("state,phase_deg\n0,1\n,2\n", "line 3, column 1: the cell is empty"),
        ("phase_deg\n1\n9.9e37\n", "line 3, column 1: 9.9e.37 is no measured value"),
        ("Frequency, Formatted Data, Formatted Data\n" + sweep("Fe9,1,0"), "as Touchstone"),
        (cst(["S1,1 [Magnitude]"], "F\t1").format(c=1), "no column phase_deg"),
        (
            SOLVERS["CST, polar"].format(**VALUES[0]) + cst(["S1,1 [Phase]"], "F\t1").format(c=2),
            "the same traces for each",
        ),
        ("phase_deg\n" + "1\n" * 5000, "over the limit of 4,096"),
    ],
    ids=lambda value: value[:30],
)
def test_what_would_be_a_guess_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, frequency_hz=5.5e9)


def test_a_long_file_of_another_kind_is_refused_at_its_start():
    lines = iter_rows("word\n" * 5000, "words.csv")
    with pytest.raises(InputError, match="no column phase_deg"):
        split_blocks(lines, "words.csv")
    assert next(lines).line == 1001


def test_a_workbook_is_read_as_text_is(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Cell 7"], [], ["State", "Phase (°)", "Mag (dB)"], [1, 170, -6], [0, 10, -1]:
        book.active.append(row)
    book.save(tmp_path / "states.xlsx")
    assert load_states(tmp_path / "states.xlsx") == STATES
