"""Where the grid of tastes lies. It must cover every group, and stays put during a search."""

import numpy as np

from telecli.models.nonlinear_pricing import scales
from telecli.models.nonlinear_pricing.market import Market

HALF_WIDTH = 2.2  # of a grid of `estimation.grid` cells. A wider one has more of the same cells
REACH = 4.5  # SDs of taste that the grid must cover
CELLS_AT_A_TIME = 16  # grids grow in such steps, so that few shapes compile
MOST_GROWTH = 4
TOP_ALLOWANCE_SDS = 2.0  # menus put their largest allowance about this far above the mean use
NARROW_TASTES = 0.6  # a guessed SD below this is too rough a reason to widen the first grid


def split_tastes(tastes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mean and SD, from the means and log SDs that the kernels hold in one vector."""
    mean, log_sd = np.asarray(tastes).reshape(2, -1)
    return mean, np.exp(log_sd)


def guessed_spread(market: Market) -> float | None:
    """The SD of tastes that the ladder of allowances suggests, if that is wide, as for data."""
    top = scales.top_allowance(market)
    spread = np.log(top / scales.mean_use(market)) / TOP_ALLOWANCE_SDS if top else 0.0
    return min(spread, 1.5) if spread > NARROW_TASTES else None


def first_grid(market: Market, cells: int) -> np.ndarray:
    """Centred on the mean use per receiver."""
    centre = np.log(
        market.monthly_use().sum() / (market.subscribers.sum(axis=1) @ market.receivers)
    )
    grid = centre + np.linspace(-HALF_WIDTH, HALF_WIDTH, cells + 1)
    if spread := guessed_spread(market):
        half_width = (REACH + 1) * spread + spread**2
        return _covering(grid, centre - half_width, centre + half_width)
    return grid


def wider_grid(grid: np.ndarray, tastes: np.ndarray) -> np.ndarray | None:
    """None if the grid is wide enough for these tastes."""
    mean, sd = split_tastes(tastes)
    tilted_mean = mean + 2 * sd**2  # squared bills grow like exp(2 theta), which shifts weight up

    def ends(reach: float) -> tuple[float, float]:
        return (mean - reach * sd).min(), (tilted_mean + reach * sd).max()

    low, high = ends(REACH)
    if grid[0] <= low and high <= grid[-1]:
        return None
    return _covering(grid, *ends(REACH + 1))


def twice_as_wide(grid: np.ndarray) -> np.ndarray:
    half = (grid[-1] - grid[0]) / 2
    return np.linspace(grid[0] - half, grid[-1] + half, 2 * len(grid) - 1)


def _covering(grid: np.ndarray, low: float, high: float) -> np.ndarray:
    """A grid from about `low` to `high`, with cells as wide as those of `grid`."""
    width = grid[1] - grid[0]
    needed = CELLS_AT_A_TIME * int(np.ceil((high - low) / width / CELLS_AT_A_TIME))
    cells = np.clip(needed, len(grid) - 1, MOST_GROWTH * len(grid))
    return (low + high) / 2 + width * (np.arange(cells + 1) - cells / 2)
