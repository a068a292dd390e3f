"""statsmodels' multinomial logit: `python -m ... CSV TERM...` prints its JSON."""

import json
import sys

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_model import MNLogit

if __name__ == "__main__":
    table = pd.read_csv(sys.argv[1], engine="pyarrow")
    terms = [table[term.split(":")].prod(axis=1) for term in sys.argv[2:]]
    regressors = np.column_stack([np.ones(len(table)), *terms])
    fit = MNLogit(pd.factorize(table["choice"])[0], regressors).fit(disp=0)
    assert np.isfinite(fit.bse).all()
    print(json.dumps({"objective": fit.llf}))
