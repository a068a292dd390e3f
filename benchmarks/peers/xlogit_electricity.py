"""xlogit's mixed logit on the electricity data: `python -m ... CSV DRAWS` prints its JSON."""

import json
import sys

import pandas as pd
from xlogit import MixedLogit

TERMS = ["pf", "cl", "loc", "wk", "tod", "seas"]

if __name__ == "__main__":
    table, model = pd.read_csv(sys.argv[1]), MixedLogit()
    model.fit(
        X=table[TERMS],
        y=table["choice"],
        varnames=TERMS,
        ids=table["chid"],
        panels=table["id"],
        alts=table["alt"],
        randvars=dict.fromkeys(TERMS, "n"),
        n_draws=int(sys.argv[2]),
        verbose=0,
    )
    print(json.dumps({"objective": float(model.loglikelihood)}))
