"""What the name of a variable or column says about its values, and their conversion to h."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..model.links import KINDS
from ..support.errors import InputError
from .format import Place, check_amplitudes, complex_of, refuse_where

# What is left of a name without its link, case and punctuation.
_GAIN = "(g|gains?|powergains?|snr)"
_KINDS = {
    "h": "h",
    "bare": "",  # amplitudes if complex, or else power gains, as in `Gains`
    "real": "h?(re|real)h?",
    "imaginary": "h?(im|imag)h?",
    "magnitude": "h?(abs|amp|amplitude|mag|magnitude)h?",
    "power": f"{_GAIN}|{_GAIN}?(lin|linear)",
    "db": f"(h|{_GAIN})?db",
}
_NULL_DB = -3000  # a power gain below this is too small for a float64, and counts as zero
NAMING = (
    "Name complex amplitudes h_sr, h_su and h_ru, linear power gains g_sr, g_su and g_ru, "
    "or gains in dB g_sr_db, g_su_db and g_ru_db."
)


class Meaning(NamedTuple):
    link: str
    kind: str

    @property
    def is_amplitude(self) -> bool:
        """Whether the name says that it is h, or a part of h."""
        return self.kind in ("h", "real", "imaginary")


def fold(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def meaning_of(name: str) -> Meaning | None:
    """None for a name that is not a channel's."""
    folded = fold(name)
    for link in KINDS:
        before, found, after = folded.partition(link)
        for kind, pattern in _KINDS.items():
            if found and re.fullmatch(pattern, before + after):
                return Meaning(link, kind)
    return None


def link_of(name: str) -> str | None:
    """The link whose channel a name stands for, if any."""
    meaning = meaning_of(name)
    return meaning.link if meaning else None


def find_channels(names: Iterable[str], hint: str = "") -> dict[str, Meaning]:
    """Those of `names` that hold channels: for each link one, or a real and an imaginary part.

    The relay's two links may both be absent.
    """
    names = list(names)
    found = [(name, meaning) for name in names if (meaning := meaning_of(name))]
    has_relay = any(meaning.link != "su" for _, meaning in found)
    for link in KINDS if has_relay else ["su"]:
        own = [name for name, meaning in found if meaning.link == link]
        kinds = sorted(meaning.kind for _, meaning in found if meaning.link == link)
        if not own:
            present = ", ".join(repr(name[:40]) for name in names[:12] if name) or "nothing"
            more = ", ..." if len(names) > 12 else ""
            raise InputError(f"It has no h_{link}; it has {present}{more}. {NAMING}{hint}")
        if kinds in (["real"], ["imaginary"]):
            raise InputError(f"{own[0]} lacks its other part. Give h_{link}_re and h_{link}_im.")
        if len(own) > 1 and kinds != ["imaginary", "real"]:
            raise InputError(f"{' and '.join(own)} give the same link. Keep one of them.")
    return dict(found)


def to_amplitudes(
    values: Mapping[str, np.ndarray], meanings: Mapping[str, Meaning], places: Mapping[str, Place]
) -> dict[str, np.ndarray]:
    """Each link's amplitudes, in the shape of its values. All three arguments are keyed by name."""
    complex_kinds = {meanings[name].kind for name in values if np.iscomplexobj(values[name])}
    parts: dict[str, dict[str, np.ndarray]] = {link: {} for link in KINDS}
    for name, (link, kind) in meanings.items():
        array, place = values[name], places[name]
        bad = ~np.isfinite(array)
        if kind == "db":
            bad &= ~np.isneginf(array.real)
        refuse_where(bad, array, place, "Every value must be finite, apart from -inf in dB.")
        if kind == "h":
            if not np.iscomplexobj(array):
                _check_not_db(array, link, place, beside_complex=kind in complex_kinds)
        elif kind == "bare" and kind in complex_kinds:
            if not np.iscomplexobj(array):
                raise InputError(
                    f"{name} is real and another link is complex, so {name} may be an amplitude "
                    f"or a power gain. Name it h_{link} or g_{link}."
                )
        else:
            array = _from_real(_real(array, link, place), link, kind, place)
        parts[link][kind] = array
    amplitudes = {}
    for name, (link, kind) in meanings.items():
        if kind != "imaginary":
            h = parts[link][kind]
            amplitudes[link] = complex_of(h, parts[link]["imaginary"]) if kind == "real" else h
            check_amplitudes(amplitudes[link], places[name])
    return amplitudes


def _check_not_db(h: np.ndarray, link: str, place: Place, beside_complex: bool) -> None:
    """Real values named h are amplitudes only where dB is implausible."""
    # MATLAB drops an imaginary part that is all zero, so a complex link speaks for the others.
    doubtful = (h < -1) if beside_complex else (h < -1) | (h > 1)
    rule = (
        f"Values that are all real may be in dB, so say what they are: name them g_{link}_db (dB), "
        f"g_{link} (linear power gains) or h_{link}_abs (magnitudes), or store them as complex."
    )
    refuse_where(doubtful, h, place, rule)


def _real(values: np.ndarray, link: str, place: Place) -> np.ndarray:
    if np.iscomplexobj(values):  # as h * conj(h) is, with rounding errors
        rule = f"That name is for real values. Name complex amplitudes h_{link}."
        refuse_where(np.abs(values.imag) > 1e-6 * np.abs(values.real), values, place, rule)
    with np.errstate(over="ignore"):
        return values.real.astype(np.float64, copy=False)


def _from_real(values: np.ndarray, link: str, kind: str, place: Place) -> np.ndarray:
    if kind in ("real", "imaginary"):
        return values
    if kind == "db":
        rule = f"That is too large for dB. Name linear power gains g_{link}."
        refuse_where(values > -_NULL_DB, values, place, rule)
        return np.where(values > _NULL_DB, 10 ** (values.clip(_NULL_DB) / 20), 0.0)
    rule = f"A linear gain cannot be negative. Name values in dB g_{link}_db."
    refuse_where(values < 0, values, place, rule)
    return values if kind == "magnitude" else np.sqrt(values)
