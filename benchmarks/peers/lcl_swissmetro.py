"""LCL's two classes on Swissmetro: `python -m ... CSV STARTS` prints its JSON."""

import json
import sys

import lcl
import pandas as pd

MODES = {"TRAIN": 1, "SM": 2, "CAR": 3}


def long_table(path: str) -> pd.DataFrame:
    trips = pd.read_csv(path).query("PURPOSE in (1, 3) and CHOICE != 0")
    parts = []
    for mode, code in MODES.items():
        pays = (trips["GA"] == 0) | (mode == "CAR")
        part = trips[["ID", "MALE"]].assign(
            case=trips.index,
            alt=code,
            choice=trips["CHOICE"] == code,
            time=trips[f"{mode}_TT"] / 100,
            cost=trips[f"{mode}_CO"].where(pays, 0) / 100,
            train=float(mode == "TRAIN"),
            car=float(mode == "CAR"),
        )
        parts.append(part[trips[f"{mode}_AV"] == 1])
    return pd.concat(parts).sort_values(["ID", "case", "alt"])


if __name__ == "__main__":
    spec = lcl.LCLSpec(
        ids=lcl.ChoiceIds(alt="alt", case="case", panel="ID", choice="choice"),
        utility_formula="choice ~ time + cost + train + car",
        membership_formula="~ MALE",
        classes=2,
    )
    options = lcl.Options(fit=lcl.FitOptions(starts=int(sys.argv[2])))
    result = lcl.fit(long_table(sys.argv[1]), spec, options=options)
    print(json.dumps({"objective": float(result.em_res.unconditional_loglik)}))
