"""The config of `time_varying_logit`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from telecli.config import base
from telecli.config.base import Label, ScenarioName, Section
from telecli.models.choice_data import spec as choice_data


class Spec(choice_data.ChoiceSpec):
    period: Label = "period"
    """Whole numbers, months or quarters. Gaps are allowed."""


class Prior(Section):
    """Normal around 0 for `initial` and `drift`, and gamma for `sd`, in the data's units."""

    initial_sd: float = Field(10, ge=1e-12, le=1e6)
    drift_sd: float = Field(10, ge=1e-12, le=1e6)
    sd_shape: float = Field(1.5, ge=0.1, le=1e6)
    sd_scale: float = Field(40, ge=1e-12, le=1e6)


class Estimation(base.Estimation):
    method: Literal["importance", "particle"] = "importance"
    draws: int | None = Field(None, ge=16, le=100_000_000)
    """After warm-up, over all chains. By default 4,000, or 200,000 for `particle`."""
    warmup: int | None = Field(None, ge=0, le=100_000_000)
    """Steps of each chain. By default 3,000, or a tenth of the chain for `particle`."""
    chains: int = Field(4, ge=1, le=64)
    prior: Prior = Field(default_factory=Prior)
    filter: Literal["guided", "bootstrap"] = "guided"
    particles: int | None = Field(None, ge=1, le=10_000_000)
    """By default 1 for the guided filter and 10,000 for the bootstrap filter."""
    sampler: Literal["adaptive", "scam"] = "adaptive"
    precision: Literal["float64", "float32"] = "float64"
    """Of the bootstrap filter's exponentials."""
    tolerance: float = Field(1e-8, gt=0, le=1e-2)
    max_iterations: int = Field(200, ge=0)
    """Of each search for the path's mode."""

    @model_validator(mode="after")
    def _one_method(self) -> Self:
        chosen = self.filter != "guided" or self.particles or self.sampler != "adaptive"
        if chosen and self.method != "particle":
            raise ValueError("`filter`, `particles` and `sampler` need `method: particle`")
        if self.precision == "float32" and self.filter != "bootstrap":
            raise ValueError("`float32` is for `filter: bootstrap`, whose own noise dwarfs it")
        if self.n_draws < 8 * self.chains:
            raise ValueError("each chain needs at least 8 of the `draws`")
        return self

    @property
    def n_draws(self) -> int:
        return self.draws or (4_000 if self.method == "importance" else 200_000)

    @property
    def n_particles(self) -> int:
        return self.particles or (1 if self.filter == "guided" else 10_000)


class Simulate(choice_data.Population):
    spec: Spec | None = None
    """The model that draws the data; by default the one that is fitted."""
    periods: Annotated[int, Field(ge=3, le=100_000)] | Annotated[list[int], Field(min_length=3)] = (
        19
    )
    """How many, or which."""
    first_period: int = 1994
    per_period: int = Field(15_580, ge=1)
    paths: Literal["matched", "drawn"] | None = None
    """`matched` to the paper's yearly shares, or `drawn` from the model, as they are by default
    with `parameters` and always in a Monte Carlo."""


class Scenario(choice_data.Scenario):
    horizon: int = Field(0, ge=0, le=1000)
    """Forecasts this many periods ahead, for the last period's choosers and prices."""
    hold: dict[str, Label] = Field(default_factory=dict)
    """Coefficient: the period whose value it keeps."""


class Config(base.Config):
    spec: Spec = Field(default_factory=Spec)
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
