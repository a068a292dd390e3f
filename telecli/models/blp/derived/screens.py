"""Merger screens: the pressure that a change of conduct puts on each price, before any moves."""

import numpy as np

from telecli.engines import bertrand
from telecli.models.blp.derived.labels import row_labels
from telecli.models.blp.pricing.conduct import Conduct
from telecli.models.blp.pricing.demand import Block, Demand
from telecli.results import Table

_NOTE = (
    "At the original products, prices and costs. Diversion goes to the products whose profit newly "
    "counts; upp is its value, in the unit of prices, and guppi is upp over price. cmcr is the "
    "fraction by which costs must fall to hold all prices; it is blank unless cost is positive."
)


def screens_table(
    demand: Demand, after: Conduct, values: np.ndarray, delta: np.ndarray
) -> list[Table]:
    """One table, or none if O stays as it is. With d[j, k] = -(O1 - O0)[j, k] D[j, k] / D[j, j]:

    diversion_j = sum_k d[j, k],   upp_j = sum_k d[j, k] (p_k - c_k),   cmcr = 1 - c1 / c,

    where c1 is the cost at which the observed prices are best replies under O1.
    """
    diversion, upp, markups, new_markups = np.zeros((4, len(delta)))

    def screen(block: Block) -> bool:
        response, ownership = block.respond(), after.matrix(block.rows, block.present)
        gained = ownership.astype(float) - block.ownership
        own = np.where(block.present, np.einsum("bjj->bj", response.jacobian), 1.0)
        diverted, margins = -gained * response.jacobian / own[..., None], block.markups(response)
        block.store(diversion, diverted.sum(axis=2))
        block.store(upp, np.einsum("bjk,bk->bj", diverted, margins))
        block.store(markups, margins)
        block.store(new_markups, bertrand.markups(response.shares, response.jacobian, ownership))
        return bool(gained.any())

    if not any(demand.map_blocks(screen, values, delta)):
        return []
    prices = demand.products["prices"].to_numpy()
    costs = prices - markups
    columns = {
        "diversion": diversion,
        "upp": upp,
        "guppi": upp / np.where(prices > 0, prices, np.nan),
        "cmcr": (new_markups - markups) / np.where(costs > 0, costs, np.nan),
    }
    frame = row_labels(demand.products).assign(**columns)
    affected = frame[frame["diversion"] != 0]
    return [
        Table(
            "screens",
            "Screens",
            frame,
            _NOTE,
            show=len(demand.markets) == 1,
            excerpt=affected if len(affected) < len(frame) else None,
            keys=("market_ids", "product"),
            bootstrapped=tuple(columns),
        )
    ]
