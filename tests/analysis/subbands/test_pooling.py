import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import vtlab
from vtlab.analysis.subbands.pooling import pool_steps, pool_tables
from vtlab.data.table_files import PUBLISHED_OBSERVERS
from vtlab.visibility.viewing_conditions import convert

INF = math.inf
LIU, ARIZONA = vtlab.load_table("liu2020"), vtlab.load_table("arizona97")


def test_the_minimum_of_table_2_is_table_3(vtlab_cli):
    vtlab_cli("table", "pool", *PUBLISHED_OBSERVERS, "-o", "pooled.csv")
    assert vtlab.load_table("pooled.csv").thresholds == LIU.thresholds


@pytest.mark.parametrize(
    ("steps", "method", "expected"),
    [
        ([2, 8, 9], "median", 8),
        ([2, 8], "median", 4),
        ([2, INF], "median", 2),
        ([2, INF, INF], "median", INF),
        ([2, 4, 8], "geomean", 4),
        ([INF, INF], 10.0, INF),
    ],
)
def test_worked_examples(steps, method, expected):
    assert pool_steps(steps, method) == pytest.approx(expected)


def test_infinite_thresholds_are_censored_as_scipy_would():
    data = stats.CensoredData(uncensored=np.log([10, 30, 40, 90]), right=np.log([128, 128]))
    mean, spread = stats.norm.fit(data)
    steps = [10, 30, 40, 90, INF, INF]
    assert pool_steps(steps, "geomean") == pytest.approx(math.exp(mean), rel=0.01)
    assert pool_steps(steps, 10.0) == pytest.approx(
        math.exp(stats.norm.ppf(0.1, mean, spread * (6 / 5) ** 0.5)), rel=0.01
    )


def test_what_may_not_be_pooled_and_what_a_mixture_is_called():
    with pytest.raises(vtlab.InputError, match="different chains"):
        pool_tables([LIU, ARIZONA])
    with pytest.raises(vtlab.InputError, match="table predict"):
        pool_tables([LIU, dataclasses.replace(LIU, ppd=38)])
    simulated = dataclasses.replace(LIU, source="simulated")
    assert pool_tables([LIU, simulated]).source == convert(simulated, 30).source == "simulated"


@pytest.mark.parametrize(
    ("steps", "method", "expected"), [((2, 27), "p95", 56), ((27, INF), "geomean", 56), ((INF, INF), "p10", INF)]
)
def test_a_fitted_population_invents_no_infinity_and_stops_at_the_guard(steps, method, expected):
    tables = [vtlab.Table({"Cb:HH3": vtlab.Threshold(step)}) for step in steps]
    assert pool_tables(tables, method)["Cb:HH3"].step == expected
