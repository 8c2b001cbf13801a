import numpy as np
import pytest

import ofdma_sim as ofdma
from ofdma_sim.model.rates import rate_table


def test_the_cqi_tables_span_the_standards_efficiencies():
    assert rate_table("shannon") is None
    for name, top in (("cqi1", 5.5547), ("cqi2", 7.4063)):
        table = rate_table(name)
        assert len(table.efficiencies) == 15 and rate_table(table) is table
        assert table.efficiencies[[0, -1]] == pytest.approx([0.1523, top], abs=1e-4)
        assert np.log2(1 + table.snrs) == pytest.approx(table.efficiencies)
        assert not table.snrs.flags.writeable and not table.efficiencies.flags.writeable


def test_a_table_of_ones_own():
    assert rate_table([1, 2]).snrs.tolist() == [1, 3]
    table = rate_table([[1, -10], [2, 20]])
    assert table.snrs == pytest.approx([0.1, 100])
    assert table.efficiency(np.array([0, 0.09, 0.11, 100, 1e9])).tolist() == [0, 0, 1, 2, 2]


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ("cqi", "Did you mean 'cqi"),
        ([], "1 to 256"),
        (2, "1 to 256"),
        ([[1, 2, 3]], "pairs"),
        ([1, [2, 3]], "rectangular"),
        ({"a": 1}, "real numbers"),
        ([2, 1], r"must rise.*rates\[1\] has efficiency 1 after 2"),
        ([[1, 3], [2, 3]], r"must rise.*rates\[1\] has snr_db 3"),
        ([0, 1], r"rates\[0\] has efficiency 0"),
        ([[1, np.nan]], r"rates\[0\] has snr_db nan"),
    ],
)
def test_a_bad_table_is_refused(rates, message):
    with pytest.raises(ofdma.InputError, match=message):
        rate_table(rates)
