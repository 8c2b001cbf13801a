"""Reading CSV files as people save them."""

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
        (CLEAN + "999999999,0,0,1i,1i,1i", "block 1, user 0, subcarrier 0 is missing, and 3,999,"),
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
        (CLEAN.replace("0,1,0,", "0,1,-28,"), "line 4: subcarrier is -28.*from 0 or 1"),
        (CLEAN.replace("0,1,0,", "0,0.5,0,"), "line 4: user is 0.5"),
        (CLEAN.replace("0,1,0,", "0,1,5000,"), "limit is 4,096"),
        (CLEAN.replace(".", ","), "line 2 has 8 cells.*semicolons"),
        (GAINS + "0;1,5;1.200;1", "line 2: g_sr is '1,5', but line 2: g_su is '1.200'"),
        (GAINS + "0;7;1.200;1", "'1.200', where '.' may mark decimals or thousands"),
        (GAINS.replace(";", "\t") + "0\t7\t1,200\t1", "decimals or thousands"),
        (GAINS + ";dB;dB;dB\n0;1;1;1", "line 2 has no numbers.*g_sr_db"),
        (GAINS.replace("g_", "h_") + "0;-70;-80;-90", "line 2: h_sr is -70.*may be in dB"),
        (GAINS.replace("\n", ";ofdma_format_version\n") + "0;1;1;1;2", "version 2, newer"),
        (HEADER, "no rows"),
        (BODY, "No header.*block,user,subcarrier,h_sr"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_faults_are_named(load, content, message):
    with pytest.raises(InputError, match=rf"h\.csv: .*{message}"):
        load(content)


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


EDITS = st.tuples(
    st.integers(0, len(CLEAN)), st.integers(0, 4), st.text(',;\t "\n\r#.-+019eij()\0é', max_size=4)
)


@QUICK
@given(st.lists(EDITS, min_size=1, max_size=3) | st.binary())
def test_any_edit_gives_a_clear_error_or_a_valid_trace(load, edits):
    content = edits if isinstance(edits, bytes) else CLEAN
    for start, length, text in [] if isinstance(edits, bytes) else edits:
        content = content[:start] + text + content[start + length :]
    try:
        assert np.isfinite(abs(channels_of(load(content))) ** 2).all()
    except InputError as error:
        assert "h.csv" in str(error)
        # In what is read as CSV, "damaged" would be some other exception, caught.
        assert content[:4] in (b"\x89HDF", b"PK\x03\x04", b"PK\x05\x06") or "damaged" not in str(
            error
        )
