"""Table 1 of Huang (2013), and the interval coverage of the fit with a constant chance."""

import pandas as pd
import pytest

import telecli
from papers.huang2013 import MONTE_CARLO_COLUMNS
from tests.support import CONFIGS

pytestmark = pytest.mark.validation
CONFIG = CONFIGS / "huang2013_montecarlo.yaml"
MEANS = {
    "direct.const": [-1.990, -1.934, -1.662, -1.970, -2.004, -1.985, -2.097, -1.993],
    "direct.h": [3.076, 3.236, 3.332, 3.091, 3.049, 3.078, 3.078, 3.087],
    "direct.x": [3.061, 3.153, 3.189, 3.065, 3.048, 3.061, 3.128, 3.067],
    "interaction.const": [0.973, 2.947, 7.918, 0.936, 1.016, 0.965, 1.259, 0.969],
    "interaction.z": [1.017, 1.037, 1.058, 1.038, 1.025, 1.016, 1.093, 1.023],
    "rho": [-0.037, 0.035, 0.291, -0.471, -0.087, -0.029, -0.765, -0.032],
    "intra_household.mean": [0.084, 0.247, 0.540, 0.081, 0.089, 0.084, 0.109, 0.085],
    "intra_household.sd": [0.184, 0.316, 0.428, 0.184, 0.188, 0.184, 0.209, 0.185],
    "equilibria.multiple": [0.017, 0.077, 0.338, 0.016, 0.018, 0.017, 0.023, 0.017],
    "equilibria.truncated_above": [0.488, 0.475, 0.431, 0.493, 0.481, 0.489, 0.485, 0.489],
    "equilibria.truncated_below": [0.490, 0.422, 0.151, 0.488, 0.487, 0.492, 0.489, 0.491],
    "equilibria.bandwidth": [0.343, 0.343, 0.343, 0.343, 0.2, 0.5, 0.437, 0.401],
}
SDS = {
    "direct.const": [0.065, 0.095, 0.176, 0.068, 0.066, 0.065, 0.199, 0.147],
    "direct.h": [0.093, 0.102, 0.162, 0.103, 0.094, 0.093, 0.341, 0.194],
    "direct.x": [0.093, 0.111, 0.166, 0.104, 0.095, 0.094, 0.311, 0.187],
    "interaction.const": [0.092, 0.159, 0.458, 0.084, 0.092, 0.092, 0.233, 0.187],
    "interaction.z": [0.060, 0.053, 0.108, 0.064, 0.062, 0.060, 0.187, 0.107],
    "rho": [0.156, 0.158, 0.248, 0.112, 0.154, 0.157, 0.481, 0.322],
    "intra_household.mean": [0.008, 0.010, 0.013, 0.007, 0.008, 0.008, 0.024, 0.016],
    "intra_household.sd": [0.009, 0.008, 0.003, 0.008, 0.009, 0.009, 0.020, 0.016],
}


def study(title, overrides):
    result = telecli.montecarlo(CONFIG, overrides=overrides, report=False)
    print(f"\n{title}: {result.record['failed']} of {result.record['replications']} failed")
    assert result.converged
    return result.tables["summary"].set_index("parameter")


def beside_the_paper(column, ours):
    """Prints both, and returns the rows whose means differ."""
    table = ours[["truth", "mean", "sd", "coverage"]].assign(
        printed=pd.DataFrame(MEANS, index=list(MONTE_CARLO_COLUMNS)).loc[column],
        printed_sd=pd.DataFrame(SDS, index=list(MONTE_CARLO_COLUMNS)).loc[column],
    )
    print(table.round(3).to_string())
    # Two means of 100 samples differ by 0.14 SD at random. Shares have no printed SD.
    allowed = (0.6 * table["printed_sd"]).fillna(0.01)
    return set(table.index[abs(table["mean"] - table["printed"]) > allowed])


@pytest.mark.parametrize("column", "ABCDEFH")
def test_table_1(column):
    assert not beside_the_paper(
        column, study(f"Table 1, column {column}", MONTE_CARLO_COLUMNS[column])
    )


def test_column_g_differs_only_through_its_printed_rho():
    """The paper's mean rho is -0.765 for a truth of 0. We find no such bias."""
    ours = study("Table 1, column G", MONTE_CARLO_COLUMNS["G"])
    tied_to_rho = {"rho", "interaction.const", "intra_household.mean", "intra_household.sd"}
    assert beside_the_paper("G", ours) <= tied_to_rho
    assert (abs(ours["bias"]) < 0.5 * ours["sd"])[list(tied_to_rho)].all()
    held = study(
        "Column G, rho held at -0.765", MONTE_CARLO_COLUMNS["G"] | {"estimation.fixed.rho": -0.765}
    )
    assert not beside_the_paper("G", held)


def test_constant_chance_is_unbiased_where_two_steps_are_not():
    summary = study(
        "Column C, constant chance", MONTE_CARLO_COLUMNS["C"] | {"spec.selection": "constant"}
    )
    print(summary.round(3).to_string())
    parameters = summary.dropna(subset="coverage")
    assert len(parameters) == 7
    assert (abs(parameters["bias"]) < 0.5 * parameters["sd"]).all()
    assert (parameters["coverage"] >= 0.88).all()  # three binomial SEs below 0.95
