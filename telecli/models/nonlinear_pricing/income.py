"""Who lives where and spends what: given ready, formed from a household survey, or unknown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.inputs import Inputs
from telecli.labels import sorted_labels
from telecli.messages import warn

SHARE_ROUNDING = 0.005  # how far from 1 rounded shares may sum


class Groups(NamedTuple):
    labels: list[str]
    income: np.ndarray  # (I,)
    shares: np.ndarray  # (I, R), summing to 1
    spend_mean: np.ndarray
    spend_variance: np.ndarray

    @property
    def spending(self) -> np.ndarray:
        return np.concatenate([self.spend_mean, self.spend_variance])


def one_group(region_shares: np.ndarray) -> Groups:
    """Everyone, when there is no survey."""
    unknown = np.array([np.nan])
    return Groups(["all"], unknown, region_shares[None, :], unknown, unknown)


def region_shares(inputs: Inputs, coverage: pd.DataFrame) -> pd.Series:
    """Each region's share of all people, from `coverage`."""
    regions = sorted_labels(coverage["region"])
    if "share" not in coverage:
        if len(regions) > 1:
            cause = "without a survey, add the column `share`: the region's share of all people."
            inputs.reject_table("coverage", cause)
            inputs.check()
        return pd.Series(1.0, regions)
    by_region = coverage.groupby("region")["share"]
    cause = "the value differs between a region's rows. Give the region's share of all people."
    inputs.reject("coverage", coverage["share"] != by_region.transform("first"), cause, "share")
    shares = by_region.first().loc[regions]
    if (total := shares.sum()) > 1 + SHARE_ROUNDING:
        cause = f"the regions' shares sum to {total:.4g}. Give each its share of all people."
        inputs.reject_table("coverage", cause)
    inputs.check()
    if total < 1 - SHARE_ROUNDING:
        return pd.concat([shares, pd.Series({f"the other {1 - total:.1%} of people": 1 - total})])
    if abs(total - 1) > 1e-6:
        warn(f"The shares of the regions sum to {total:.6g}, and were rescaled to 1.")
    return shares / total


def given_groups(inputs: Inputs, table: pd.DataFrame, regions: Sequence[str]) -> Groups:
    by_group = table.groupby("group")
    for column in ("spend_mean", "spend_variance"):
        differs = ~np.isclose(table[column], by_group[column].transform("first"), rtol=1e-9, atol=0)
        cause = "the value differs between a group's rows. Give the group's own in each region."
        inputs.reject("income_groups", table.index[differs], cause, column)
    cause = "the group has no people. Remove its rows."
    inputs.reject("income_groups", by_group["share"].transform("sum") == 0, cause, "share")
    if abs((total := table["share"].sum()) - 1) > SHARE_ROUNDING:
        cause = f"`share` sums to {total:.4g}. Give each row's share of all people, summing to 1."
        inputs.reject_table("income_groups", cause)
    elif abs(total - 1) > 1e-6:
        warn(f"The shares of the income groups sum to {total:.6g}, and were rescaled to 1.")
    inputs.check()
    labels = sorted_labels(table["group"])

    def by_region(column: str) -> np.ndarray:
        wide = table.pivot(index="group", columns="region", values=column)
        return wide.reindex(index=labels, columns=regions).fillna(0).to_numpy()

    shares, first = by_region("share") / total, by_group.first().loc[labels]
    income = np.average(by_region("income"), weights=shares, axis=1)
    mean, variance = first["spend_mean"].to_numpy(), first["spend_variance"].to_numpy()
    return Groups(labels, income, shares, mean, variance)


def survey_groups(
    survey: pd.DataFrame, regions: Sequence[str], n_groups: int, counts: np.ndarray | float = 1.0
) -> Groups:
    """Equal-weight groups, with spending by kernel regression at each one's median income.

    `counts` are a bootstrap's resampling counts.
    """
    people = (survey["weight"] * survey["size"]).to_numpy() * counts
    people = people / people.sum()
    incomes, level = np.unique(survey["income"], return_inverse=True)
    mass = np.zeros((len(incomes) + 1, len(regions)))
    np.add.at(mass, (level + 1, pd.Index(regions).get_indexer(survey["region"])), people)
    below = np.cumsum(mass, axis=0)
    rank = below.sum(axis=1)
    # Interpolating spreads households of equal income over the groups that they straddle.
    edges = np.linspace(0, rank[-1], n_groups + 1)
    shares = np.diff([np.interp(edges, rank, region) for region in below.T]).T
    medians = incomes[np.searchsorted(rank[1:], (edges[:-1] + edges[1:]) / 2 - 1e-12)]

    log_income = np.log(survey["income"].to_numpy())
    spread = np.sqrt(people @ (log_income - people @ log_income) ** 2)
    bandwidth = 1.06 * spread * len(survey) ** -0.2 if spread > 0 else 1.0  # Silverman's rule
    kernel = people * np.exp(-(((np.log(medians)[:, None] - log_income) / bandwidth) ** 2) / 2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    spend = (survey["spend"] / survey["size"]).to_numpy()
    mean = kernel @ spend
    variance = np.sum(kernel * (spend - mean[:, None]) ** 2, axis=1)
    return Groups([str(n + 1) for n in range(n_groups)], medians, shares, mean, variance)
