"""Reading CSV files as people save them."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_sim import InputError, load_trace
from ofdma_sim.traces.trace import channels_of

CLEAN = """\
block,user,subcarrier,h_sr,h_su,h_ru
0,0,0,1.5+2i,0.25-1i,3+0i
0,0,1,-1-0.5i,0+0i,2e-3+4i
0,1,0,1.5+2i,5+6i,7-8i
0,1,1,-1-0.5i,9+1i,-2+3i
"""
LINKS = [
    [[1.5 + 2j, -1 - 0.5j], [0.25 - 1j, 0], [5 + 6j, 9 + 1j], [3, 2e-3 + 4j], [7 - 8j, -2 + 3j]]
]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
NOTED = HEADER.replace("\n", ",note\n") + BODY
QUICK = settings(max_examples=100)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "h.csv"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_trace(path)

    return load


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "legacy title": ("Mesures à Liège; 2,4 GHz\n\n" + CLEAN).encode("cp1252"),
    "title of names": "block user subcarrier h_sr h_su h_ru\n" + CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": re.sub("[^,\n]+", r'"\g<0>"', CLEAN).replace(".", ","),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n  \n# a comment, here\n"),
    "trailing commas": HEADER + BODY.replace("\n", ",,\n"),
    "no last line end": CLEAN.strip(),
    "header case": "Block,UE,Sub-carrier index,H_SR,Hsu,h RU\n" + BODY,
    "python": HEADER + re.sub("([^,]+)i", r"(\1j)", BODY),
    "matlab": HEADER + BODY.replace("+", " + ").replace("-1i", "+-1i"),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "any order": HEADER + "".join(ROWS[::-1]),
    "joined files": HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]),
    "from one": re.sub(r"\b[01](?=,)", lambda index: f"{int(index[0]) + 1}.0", CLEAN),
    "from elsewhere": HEADER + re.sub(r"(?m)^0,(.),(.)", r"2500,10\1,7\2", BODY),
    "signed": HEADER + re.sub(r"(?m)^(0,.),0", r"\1,-1", BODY),
    "a note of two lines": NOTED.replace("3+0i", '3+0i,"moved,\n2 m, at 10"'),
    "sizes above the header": "1,2,2\n" + CLEAN,
    "no block column": re.sub("(?m)^(block|0),", "", CLEAN),
    "other columns": "," + HEADER.replace("\n", ",t,note\n") + re.sub(".+", r"7,\g<0>,0.1,a", BODY),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_trace(load, form):
    assert channels_of(load(SAME[form])).tolist() == LINKS


def test_decibels_for_one_user(load):
    trace = load("k;Gain SR (dB);su_db;g_ru\n2;-20.000;0;4\n1;40.000;-60;0\n")
    np.testing.assert_allclose(channels_of(trace), [[[100, 0.1], [1e-3, 1], [0, 2]]], rtol=1e-14)


GAINS = "subcarrier;g_sr;g_su;g_ru\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(ROWS[1], ""), "row for block 0, user 0, subcarrier 1 is missing"),
        (CLEAN.replace(ROWS[3], ""), "row for block 0, user 1, subcarrier 1 is missing"),
        (
            CLEAN + "999999999,0,0,1i,1i,1i",
            "block 999999999, user 0, subcarrier 1 is missing, and 2",
        ),
        (CLEAN + ROWS[2], "block 0, user 1, subcarrier 0 is repeated, on lines 4 and 6"),
        (CLEAN.replace("user", "who"), "repeated.*no column 'user'"),
        (CLEAN.replace("subcarrier", "hz"), "no column 'subcarrier'"),
        (CLEAN.replace("h_ru", "h_su"), "h_su and h_su give the same link"),
        (CLEAN.replace("5+6i", ""), "line 4: h_su is missing"),
        (CLEAN.replace(",7-8i", ""), "line 4: h_ru is missing"),
        (CLEAN.replace("5+6i", "NaN"), "line 4: h_su is .*nan.* must be finite"),
        (CLEAN.replace("5+6i", "-Inf"), "line 4: h_su is .*inf.* must be finite"),
        (CLEAN.replace("5+6i", "5 6i"), "line 4: h_su is '5 6i'"),
        (CLEAN.replace("5+6i", "(5)"), r"line 4: h_su is '\(5\)'"),
        (CLEAN.replace("5+6i", "i"), "line 4: h_su is 'i'"),
        (CLEAN.replace("5+6i", '"5\n6"'), "line 4: h_su is"),
        (CLEAN.replace("0,1,0,1.5", "#N/A,1,0,1.5"), "line 4: block is '#N/A'"),
        (CLEAN.replace("0,1,0,1.5", "0,1,0,1.6"), "h_sr differs between lines 2 and 4"),
        (CLEAN.replace("0,1,0,", "0,1,-28,"), "user 0, subcarrier -28 is missing"),
        (CLEAN.replace("0,1,0,", "0,0.5,0,"), "line 4: user is 0.5"),
        (CLEAN.replace("0,1,0,", "0,1,1e30,"), "line 4: subcarrier is 1e.30.*whole number"),
        (GAINS + "".join(f"{k};1;1;1\n" for k in range(5000)), "4,096 subcarriers"),
        (CLEAN.replace(".", ","), "line 2 has 8 cells.*semicolons"),
        (GAINS + "0;1,5;1.200;1", "line 2: g_sr is '1,5', but line 2: g_su is '1.200'"),
        (GAINS + "0;7;1.200;1", "'1.200', where '.' may mark decimals or thousands"),
        (GAINS.replace(";", "\t") + "0\t7\t1,200\t1", "decimals or thousands"),
        (GAINS + ";dB;dB;dB\n0;1;1;1", "line 2 has no numbers.*g_sr_db"),
        (GAINS.replace("g_", "h_") + "0;-70;-80;-90", "line 2: h_sr is -70.*may be in dB"),
        (GAINS.replace("\n", ";ofdma_format_version\n") + "0;1;1;1;3", "version 3, newer"),
        (NOTED.replace("3+0i", '3+0i,"open'), "line 2 is not CSV.*quote left open"),
        ("".join([*ROWS[:2], HEADER, *ROWS[2:]]), "line 1 is a row of numbers above the header"),
        (HEADER, "no rows"),
        (BODY, "No header.*block,user,subcarrier,h_sr"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_faults_are_named(load, content, message):
    with pytest.raises(InputError, match=rf"h\.csv: .*{message}"):
        load(content)


def test_minus_infinity_in_db_is_a_null(load):
    trace = load("k,g_sr_db,g_su_db,g_ru_db\n0,-inf,-Inf,-∞\n1,20,-Infinity,0\n")
    assert channels_of(trace).tolist() == [[[0, 10], [0, 0], [0, 1]]]


def test_the_direct_link_alone(load):
    with pytest.warns(UserWarning, match="h.csv: .*no relay.*1 block, 2 users and 2 subcarriers"):
        trace = load(re.sub(r"(?m)^((?:[^,]+,){3})[^,]+,([^,]+),.*$", r"\1\2", CLEAN))
    assert trace.h_su.tolist() == [LINKS[0][1:3]]
    assert not trace.h_sr.any() and not trace.h_ru.any()


def grid(blocks, users, subcarriers):
    """Lines of a table whose h_su is block + user·i and whose h_sr is the subcarrier's index."""
    cells = itertools.product(blocks, users, subcarriers)
    return [HEADER, *(f"{t},{u},{k},{k}+0i,{t}+{u}i,1i\n" for t, u, k in cells)]


WIFI = [k for k in range(-28, 29) if k]
NO_PILOTS = [k for k in WIFI if abs(k) not in (7, 21)]


@pytest.mark.parametrize("subcarriers", [WIFI, NO_PILOTS, range(-32, 32), range(6, 60, 6)])
@pytest.mark.parametrize(("blocks", "users"), [([0], [0]), ([500, 510, 520], [17, 18])])
def test_indices_may_be_signed_and_have_gaps_by_design(load, blocks, users, subcarriers):
    header, *rows = grid(blocks, users, subcarriers)
    trace = load(header + "".join(rows[::-1]))
    assert trace.h_sr[0].tolist() == list(subcarriers)
    assert trace.h_su[..., 0].tolist() == [[t + 1j * u for u in users] for t in blocks]


@pytest.mark.parametrize(
    ("lines", "lost", "message"),
    [
        (grid([0, 1], [0], NO_PILOTS), 60, "row for block 1, user 0, subcarrier -20 is missing"),
        (grid([0], [0], range(5)), 3, "row for subcarrier 2 is missing"),
        (grid([0], [0], WIFI), 4, "row for subcarrier -25 is missing"),
        (grid([0], [0], NO_PILOTS), 4, "row for subcarrier -25 is missing"),
        (grid([0], range(4), [0]), 2, "row for user 1 is missing"),
        (grid([4, 5, 8], [0], [0, 1]), 99, "Every row for block 6 to 7 is missing"),
    ],
)
def test_a_lost_row_is_not_taken_for_a_gap(load, lines, lost, message):
    with pytest.raises(InputError, match=message):
        load("".join(lines[:lost] + lines[lost + 1 :]))


@pytest.mark.parametrize(
    ("users", "subcarriers", "gap"),
    [([0], [*range(1, 27), *range(38, 64)], "subcarrier 27 to 37"), ([3, 5, 6], WIFI, "user 4")],
)
def test_any_other_gap_is_read_with_a_warning(load, users, subcarriers, gap):
    with pytest.warns(UserWarning, match=f"Every row for {gap} is missing"):
        trace = load("".join(grid([0], users, subcarriers)))
    assert trace.h_su.shape == (1, len(users), len(subcarriers))


def test_a_long_file_with_a_late_fault(load):
    rows = [f"{t},{k},{t},{k},1\n" for t in range(300) for k in range(8)]
    content = "block,subcarrier,g_sr,g_su,g_ru\n" + "".join(rows)
    np.testing.assert_allclose(load(content).h_sr[:, 5] ** 2, np.arange(300))
    with pytest.raises(InputError, match="line 2402: g_su is 'x'"):
        load(content + "300,0,1,x,1")


def test_limits(load, monkeypatch):
    monkeypatch.setattr("ofdma_sim.traces.csv_file._MAX_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        load(CLEAN)
    monkeypatch.setattr("ofdma_sim.traces.csv_table.MAX_TRACE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        load(CLEAN)


@QUICK
@given(st.data(), st.tuples(*[st.integers(1, 3)] * 3), st.sampled_from([",.", ";,", "\t."]))
def test_any_valid_table_is_read_exactly(load, data, sizes, marks):
    blocks, users, subcarriers = sizes
    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    h = rng.normal(size=(blocks, 1 + 2 * users, subcarriers, 2)) @ [1, 1j]
    h *= 10.0 ** rng.integers(-100, 100, h.shape)
    first = rng.integers(0, 2, 3)
    rows = [
        [*(first + np.array([t, u, k])), *h[t, [0, 1 + u, 1 + users + u], k].tolist()]
        for t, u, k in rng.permutation(list(np.ndindex(sizes)))
    ]
    columns = rng.permutation(6)
    lines = ["|".join(str(row[c]) for c in columns) for row in [HEADER[:-1].split(","), *rows]]
    content = "\n".join(lines).replace(".", marks[1]).replace("|", marks[0])
    assert (channels_of(load(content)) == h).all()
