"""Likelihood-ratio and Wald tests, for the pairs of runs in which one restricts the other."""

from collections.abc import Sequence
from functools import reduce
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from telecli.engines.covariance import inverse_information
from telecli.models.contract import Nesting
from telecli.models.registry import config_class, input_tables, load_model
from telecli.reporting.side_by_side import Run
from telecli.runs.stored import content_hashes

_COLUMNS = ["test", "restricted", "unrestricted", "statistic", "df", "p_value", "note"]


def nested_tests(runs: Sequence[Run]) -> pd.DataFrame:
    rows = []
    for small, large in permutations(runs, 2):
        nesting = load_model(large.record["model"]).nesting
        if not (nesting and _comparable(small, large, nesting)):
            continue
        held = _restrictions(small, large, nesting)
        results = {"likelihood ratio": _likelihood_ratio(small, large, held, nesting)}
        results["Wald"] = _wald(large, held), ""
        rows += [
            [test, small.name, large.name, value, len(held), chdtrc(len(held), max(value, 0)), note]
            for test, (value, note) in results.items()
            if held and np.isfinite(value)
        ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _comparable(small: Run, large: Run, nesting: Nesting) -> bool:
    estimated = all(r.record["command"] == "estimate" and r.fit.converged for r in (small, large))
    if not estimated or small.record["model"] != large.record["model"]:
        return False
    ours, theirs = _variables(small), _variables(large)
    alike = all(ours[name] == theirs[name] for name in ours.keys() & theirs.keys())
    same_sample = _sample(small, nesting) == _sample(large, nesting)
    return alike and same_sample and _same_data(small, large)


def _same_data(small: Run, large: Run) -> bool:
    """By the files' bytes, or by their text whatever its line endings."""
    fitted = [schema.name for schema in input_tables(small.record["model"]) if not schema.like]

    def digests(run: Run, table: str) -> set[str | None]:
        return {run.record["data_hashes"].get(table), content_hashes(run.record).get(table)}

    return all(digests(small, table) & digests(large, table) for table in fitted)


def _sample(run: Run, nesting: Nesting) -> list[Any]:
    """What must agree. Defaults are filled in anew, as an older run knew fewer keys."""
    model = run.record["model"]
    config = config_class(model).model_validate(run.record["config"]).model_dump(warnings=False)
    fitted = [schema.name for schema in input_tables(model) if not schema.like]
    reading = {
        name: source | {"path": None, "variables": None}
        for name, source in config["data"].items()
        if name in fitted
    }
    settings = [
        reduce(lambda block, key: block and block[key], k.split("."), config) for k in nesting.same
    ]
    return [reading, run.fit.n_obs, settings]


def _variables(run: Run) -> dict[tuple[str, str], Any]:
    """A run may define more than another, but a name that both use must mean the same."""
    config = run.record["config"]
    blocks = {**config["data"], "spec": config["spec"]}
    return {
        (place, name): definition
        for place, block in blocks.items()
        for name, definition in block.get("variables", {}).items()
    }


def _free(run: Run, nesting: Nesting) -> set[str]:
    """A parameter with no standard error is held fixed, unless the count says it is on a bound."""
    names = set(run.fit.names) - set(nesting.derived)
    with_errors = names & set(np.array(run.fit.names)[np.isfinite(run.fit.std_errors)])
    if len(with_errors) >= run.fit.n_free:
        return with_errors
    fixed = {"".join(name.split()) for name in run.record["config"]["estimation"]["fixed"]}
    return {name for name in names if "".join(name.split()) not in fixed}


def _restrictions(small: Run, large: Run, nesting: Nesting) -> dict[str, float]:
    """The values at which `small` holds free parameters of `large`; empty if it is not nested."""
    free_small, free_large = _free(small, nesting), _free(large, nesting)
    names = [
        name
        for name in dict.fromkeys(large.fit.names + small.fit.names)
        if name not in nesting.derived
    ]
    at_small, at_large = (
        {n: nesting.off(n) for n in names} | run.fit.parameters for run in (small, large)
    )
    held_alike = all(at_small[name] == at_large[name] for name in names if name not in free_large)
    if not (free_small < free_large and held_alike):
        return {}
    return {name: at_small[name] for name in names if name in free_large - free_small}


def _likelihood_ratio(
    small: Run, large: Run, held: dict[str, float], nesting: Nesting
) -> tuple[float, str]:
    if not (small.is_likelihood and large.is_likelihood):
        return np.nan, ""
    statistic = 2 * (large.fit.objective - small.fit.objective)
    caveats = [nesting.caveat(run.record["config"], held) for run in (small, large)]
    if statistic < -1e-6:
        caveats.append("the larger model fits worse, so it has not reached its optimum")
    return statistic, "; ".join(dict.fromkeys(filter(None, caveats)))


def _wald(large: Run, held: dict[str, float]) -> float:
    positions = [large.fit.names.index(name) for name in held]
    gap = large.fit.estimates[positions] - np.array([*held.values()])
    return float(
        gap @ inverse_information(large.fit.covariance[np.ix_(positions, positions)]) @ gap
    )
