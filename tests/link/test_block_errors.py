"""The model of block errors, against a simulated decoder and against theory."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ofdma_sim as ofdma
from ofdma_sim.link.block_errors import BITS_PER_SYMBOL, information_curves, mcs_table
from ofdma_sim.link.transport import choose_block, code_of


def snr_db_at(error_rate, *code):
    return brentq(lambda db: ofdma.block_error_rate(db, *code) - error_rate, -20, 40)


# A few points of table 1 from the tables of Sionna SYS (NVIDIA, Apache-2.0), the worst among them.
@pytest.mark.parametrize(
    ("mcs", "bits", "snr_db", "error_rate"),
    [
        (3, 1000, -3.214, 0.8650),
        (4, 500, -1.429, 0.0890),
        (22, 500, 14.643, 0.0063),
        (25, 2000, 16.429, 0.1477),
        (28, 500, 18.214, 0.8683),
    ],
)
def test_it_is_near_a_simulated_nr_decoder(mcs, bits, snr_db, error_rate):
    assert snr_db_at(error_rate, mcs, bits, 1) == pytest.approx(snr_db, abs=0.4)


@pytest.mark.parametrize("modulation", range(4))
def test_the_information_is_that_of_simulated_gray_labelled_symbols(modulation):
    rng, side = np.random.default_rng(0), 2 ** (BITS_PER_SYMBOL[modulation] // 2)
    labels = [0, 1]
    while len(labels) < side:  # the reflected code
        labels += [label + len(labels) for label in reversed(labels)]
    levels, labels = np.linspace(-1, 1, side), np.array(labels)
    snr_db = 5 * modulation + 2
    levels *= np.sqrt(10 ** (snr_db / 10) / 2 / np.mean(levels**2))
    sent = rng.integers(side, size=100_000)
    heard = levels[sent] + rng.normal(scale=0.5**0.5, size=sent.size)
    likelihood = np.exp(-((heard[:, None] - levels) ** 2))
    density = sum(
        np.log2(
            2 * (likelihood * ((labels ^ labels[sent, None]) & bit == 0)).sum(1) / likelihood.sum(1)
        )
        for bit in 2 ** np.arange(int(np.log2(side)))
    )
    expected = [2 * density.mean(), 2 * density.var()]
    assert information_curves()[modulation, 4 * (snr_db + 25)] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("table", [1, 2])
def test_a_long_block_needs_shannons_snr_and_the_loss_and_at_most_the_loss_of_qam_more(table):
    for mcs, efficiency in enumerate(mcs_table(table).efficiencies):
        over_db = snr_db_at(0.5, mcs, 10**6, table) - 10 * np.log10(2**efficiency - 1) - 0.87
        assert 0 < over_db < 2  # 1.53 dB of shaping, and some for the highest code rates


def test_it_broadcasts_and_both_tables_agree_on_the_same_scheme():
    snr_db, bits = np.linspace(-300, 300, 41), np.array([[500], [8448]])
    rates = ofdma.block_error_rate(snr_db, 11, bits)
    assert rates.shape == (2, 41)
    assert np.array_equal(rates, ofdma.block_error_rate(snr_db, 18, bits, table=1))
    assert rates[:, [0, -1]].tolist() == [[1, 0], [1, 0]]
    assert (np.diff(rates) <= 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 28, 500), "mcs has 28, but must be from 0 to 27 in table 2"),
        ((0, 1.5, 500), "mcs has 1.5"),
        ((0, 1, 0), "bits has 0"),
        ((np.nan, 1, 500), "snr_db has nan"),
        ((0, 1, 500, 3), "table must be 1 or 2"),
        (([0, 1], [1, 2, 3], 500), "must broadcast"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.block_error_rate(*arguments)


def chosen(snr_db, wanted=np.inf):
    snr = 10 ** (np.array(snr_db, float) / 10)
    return choose_block(code_of(2, 144.0, 0.87), snr, snr, 1.0, float(wanted), 0.9)


@pytest.mark.parametrize(
    ("snr_db", "payload", "code_blocks", "bits"),
    [
        (40, 3824, 1, 3840),
        (40, 3825, 1, 3849),
        (40, 8424, 1, 8448),
        (40, 8425, 2, 8449 + 48),
        (-5, 3900, 2, 3924 + 48),  # at a low code rate
    ],
)
def test_crcs_and_code_blocks_are_those_of_nr(snr_db, payload, code_blocks, bits):
    assert chosen([snr_db] * (9 if snr_db > 0 else 200), payload)[2:5] == (
        payload,
        code_blocks,
        bits,
    )


def test_a_unit_that_would_lower_the_block_is_left_out_and_a_short_block_is_robust():
    assert chosen([35, -20])[:2] == (1, 27)
    assert chosen([35] * 20, 100)[:3] == (4, 0, 100)  # 4 · 144 · 0.234 bits hold 116
