"""Profiles recorded from ORE, and from closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest

from xvamon.api import price

CASES = Path(__file__).parents[2] / "cases"
NAMES = ["exact_swap", "exact_par_curves", "ore_swaps", "ore_csa", "ore_two_currencies"]
NAMES += ["ore_overnight", "ore_base_usd", "ore_swaptions"]


@pytest.mark.parametrize("name", NAMES)
def test_figures_match_the_recorded_ones(name):
    expected = json.loads((CASES / f"{name}.expected.json").read_text())
    tolerance = expected["tolerance"]
    got = price(CASES / f"{name}.jsonl", base=expected["base"], paths=32768, dates=expected["dates"] or None).exposures
    for netting_set, want in expected["netting_sets"].items():
        result = got[netting_set]
        assert result.problems == []
        assert result.npv == pytest.approx(want["npv"], abs=tolerance["npv_abs"])
        if "cva" in want:
            assert result.cva == pytest.approx(want["cva"], rel=tolerance["cva_rel"])
        for measure in {"epe", "ene", "pfe"} & want.keys():
            allowed = tolerance["profile_rel_to_peak"] * (max(want[measure]) or 1)
            np.testing.assert_allclose(getattr(result.profile, measure)[1:], want[measure], rtol=0, atol=allowed)
