"""Scenario files in other code pages, and paths typed on Windows."""

import sys
from pathlib import Path

import numpy as np
import pytest

import ofdma_sim as ofdma

MULTI_BYTE = ["shift_jis", "cp932", "euc_jp", "gbk", "big5", "euc_kr", "iso2022_jp"]


def load(content, **options):
    Path("s.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ofdma.load_scenario("s.toml", **options)


@pytest.mark.parametrize("encoding", MULTI_BYTE)
@pytest.mark.parametrize(  # in Shift-JIS 表 and 能, and in Big5 功, end in the byte of a backslash
    "text", ['name = "性能"', 'name = "表示"', 'name = "成功"', "name = '表示'", "blocks\u3000= 5"]
)
def test_text_in_a_code_page_names_that_cause(here, encoding, text):
    with pytest.raises(ofdma.InputError, match=r"legacy code page.*UTF-8") as refused:
        load(text.encode(encoding))
    assert "path" not in str(refused.value).replace(str(here), "")


@pytest.mark.parametrize("encoding", MULTI_BYTE[:-1])
def test_a_comment_in_a_code_page_does_no_harm_and_gets_no_blame(here, encoding):
    assert load("# 性能\nblocks = 5  # 表\n".encode(encoding)).blocks == 5
    with pytest.raises(ofdma.InputError, match="Text goes in quotes"):
        load("name = mine\t# 表\n".encode(encoding))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("blocks\u3000= 5", "full-width space"),
        ("blocks ＝ 5", "full-width equals"),
        (r'channel.trace = "C:\Users\me\h.npz"', "backslash starts an escape"),
        (r'channel.trace = "data\"', "backslash starts an escape"),
        (r'channel.trace = "data\new\trace.npz"', r'"data\\new\\trace.npz".*single quotes'),
        (r'extends = "all\base.toml"', r'"all\\base.toml".*single quotes'),
        (r'controller = "code\rule.py:act"', r'"code\\rule.py:act".*single quotes'),
        (r"channel.trace = data\h.npz", "Text goes in quotes"),
        (r"blocks = 5 ms  # as in C:\runs", "Text goes in quotes"),
        ("channel.trace = 'a\\h.npz'\nchannel.trace = 'b\\h.npz'", "set twice"),
        (r"channel.trace = “data\h.npz”", "straight quotes"),
        (r"channel.trace = 'Q:\runs\h.npz'", r"no file Q:\\runs\\h.npz"),
        (r"extends = 'Q:\runs\a.toml'", r"no scenario file Q:\\runs\\a.toml\.$"),
    ],
)
def test_the_hint_names_the_cause(here, text, cause):
    with pytest.raises(ofdma.InputError, match=cause):
        load(text, allow_code=True)


def test_a_python_string_gets_the_same_hint():
    with pytest.raises(ofdma.InputError, match="backslash starts an escape"):
        ofdma.load_scenario({"channel.trace": "data\new.npz"})


@pytest.mark.parametrize("typed", [r"'data\new\{}'", r'"data\\new\\{}"', '"data/new/{}"'])
def test_a_relative_path_may_be_typed_for_any_system(here, typed):
    folder = here / "data" / "new"
    folder.mkdir(parents=True)
    ofdma.Trace(*np.ones((3, 7, 2))).save(folder / "h.npz")
    (folder / "rule.py").write_text("def act(seen): return seen.optimum.allocation")
    text = f"channel.trace = {typed.format('h.npz')}\ncontroller = {typed.format('rule.py:act')}"
    scenario = load(text, allow_code=True)
    assert scenario.blocks == 7
    assert scenario.controller == f"{folder / 'rule.py'}:act"


@pytest.mark.skipif(sys.platform == "win32", reason="the drive would be this system's own")
def test_a_path_on_another_system_can_be_overridden(here):
    ofdma.Trace(*np.ones((3, 7, 2))).save("h.npz")
    assert load(r"channel.trace = 'C:\h.npz'", overrides={"channel.trace": "h.npz"}).blocks == 7
