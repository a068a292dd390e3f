"""The config keys that every model has. A model's own `Config` adds `spec` and the rest."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PositiveInt,
    Tag,
    model_validator,
)

from telecli.config.descriptions import describe_keys
from telecli.labels import as_label

_FOLDER_NAME = re.compile(r"\w([\w .,%+=()-]{0,78}[\w%+)])?")


class Section(BaseModel):
    """A block of the config: unknown keys are errors, and values do not change once read."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        json_schema_extra=describe_keys,
        serialize_by_alias=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_block_means_defaults(cls, value: Any) -> Any:
        return {} if value is None else value


def _label(value: Any) -> Any:
    if isinstance(value, dict | list) or value is None:
        return value
    return as_label(getattr(value, "as_typed", value))


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _folder_name(name: str) -> str:
    if not _FOLDER_NAME.fullmatch(name):
        raise ValueError(
            "a scenario's name becomes a folder's name, so it cannot be a path. "
            "Use up to 80 letters, digits, spaces, `_` and `-`"
        )
    return name


_SCALAR = str | float | bool
Label = Annotated[str, BeforeValidator(_label, json_schema_input_type=_SCALAR)]
Labels = Annotated[
    list[Label], BeforeValidator(_as_list, json_schema_input_type=_SCALAR | list[_SCALAR])
]
FormulaText = Label
ScenarioName = Annotated[Label, AfterValidator(_folder_name)]
Values = Annotated[dict[str, float], BeforeValidator(lambda value: value or {})]


def one_or_keyed(value: Any) -> str:
    """Picks the branch of a union, so that an error speaks of the form that was meant."""
    return "<keyed>" if isinstance(value, dict) else "<one>"


def _one_or_list(value: Any) -> str:
    return "<list>" if isinstance(value, list | tuple) else "<one>"


OneOrJoined = Annotated[
    Annotated[Label, Tag("<one>")] | Annotated[list[Label], Field(min_length=1), Tag("<list>")],
    Discriminator(_one_or_list),
]
MissingCodes = Annotated[
    Annotated[Labels, Tag("<one>")] | Annotated[dict[str, Labels], Tag("<keyed>")],
    Discriminator(one_or_keyed),
]
Switches = Annotated[
    Annotated[bool, Tag("<one>")] | Annotated[dict[str, bool], Tag("<keyed>")],
    Discriminator(one_or_keyed),
]
RowNumbers = Annotated[
    list[PositiveInt], BeforeValidator(_as_list, json_schema_input_type=int | list[int])
]


class Source(Section):
    """Where an input table is, and how to read it."""

    path: str
    sheet: Label | None = None
    """The workbook's sheet; by default the first visible one."""
    member: Label | None = None
    """Which table to read from a zip archive or an R workspace that holds several."""
    skip_rows: RowNumbers = Field(default_factory=list)
    """Rows to pass over, by the file's own numbers."""
    na_values: MissingCodes = Field(default_factory=list)
    """Values that mean missing: a list for all columns, or column: its list."""
    columns: dict[str, OneOrJoined] = Field(default_factory=dict)
    """Our name: the file's name. A list of columns makes one id."""
    keep: FormulaText | None = None
    """Only the rows that meet this test are used."""
    variables: dict[str, FormulaText] = Field(default_factory=dict)
    """Name: its expression, computed over the kept rows."""
    missing: Literal["error", "drop"] = "error"
    """What to do with rows that lack a value the model uses."""
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    """The decimal mark; the other mark then groups thousands."""
    dates: Literal["day_first", "month_first"] | None = None
    header_row: int | None = Field(None, ge=1)
    na: Literal["label", "missing"] | None = None
    """What `NA` means in a column of names."""
    value_labels: Switches = True
    """Whether the labels in a Stata, SPSS or R file replace its codes: for all, or by column."""


def _path_alone(value: Any) -> Any:
    return value if isinstance(value, dict | Source) else {"path": value}


SourceOrPath = Annotated[Source, BeforeValidator(_path_alone, json_schema_input_type=str | Source)]


class Estimation(Section):
    start: Values = Field(default_factory=dict)
    """Starting values, by parameter name."""
    fixed: Values = Field(default_factory=dict)
    """Parameters held at these values."""


class Bootstrap(Section):
    draws: int = Field(200, ge=2, le=1_000_000)
    counterfactuals: bool = True
    """Whether each draw also runs the scenarios."""
    max_failed_share: float = Field(0.1, ge=0, le=1)
    """More failed draws than this exit 3."""


class MonteCarlo(Section):
    replications: int = Field(100, ge=2, le=1_000_000)
    max_failed_share: float = Field(0.1, ge=0, le=1)
    """More failed replications than this exit 3."""


class JobQueue(Section):
    """Dask workers to ask of a batch system. No key here can hold a shell command."""

    system: Literal["slurm", "pbs", "sge"]
    jobs: int = Field(1, ge=1, le=10_000)
    cores: int = Field(1, ge=1, le=1024)
    """Cores of each job; each runs one worker."""
    memory: str = Field("4GB", pattern=r"^\d+(\.\d+)? ?[KMGT]i?B$")
    walltime: str = Field("01:00:00", pattern=r"^[\d:-]+$")
    queue: Label | None = Field(None, pattern=r"^[\w.,@-]+$")
    account: Label | None = Field(None, pattern=r"^[\w.@-]+$")
    interface: str | None = Field(None, pattern=r"^[\w.-]+$")
    parallel_environment: str = Field("smp", pattern=r"^[\w.*-]+$")
    """SGE's name for several cores on one machine."""
    memory_resource: str = Field("mem_free", pattern=r"^\w+$")
    """SGE's name for the memory of each core."""


class Report(Section):
    title: Label | None = None
    """The run's name in the page and in `telecli report`."""
    labels: dict[str, Label] = Field(default_factory=dict)
    """Parameter name: what tables for people call it."""
    currency: Label | None = None
    """What the data's money is called in findings and units, such as `EUR`."""
    figure_formats: list[Literal["png", "pdf", "svg"]] = Field(default_factory=list)
    """Formats to write besides PNG."""


class Config(Section):
    model: str
    seed: int = Field(1, ge=0, lt=2**63)
    data: dict[str, SourceOrPath] = Field(default_factory=dict)
    """One entry per input table. Without it, the `simulate` block makes the data."""
    synthetic: bool = False
    """Marks the tables under `data` as synthetic in every output."""
    spec: Any = None
    estimation: Any = None
    parameters: Values = Field(default_factory=dict)
    """What `evaluate` uses, and the truth for `simulate`."""
    simulate: Any = None
    counterfactuals: Any = None
    bootstrap: Bootstrap = Field(default_factory=Bootstrap)
    montecarlo: MonteCarlo = Field(default_factory=MonteCarlo)
    jobqueue: JobQueue | None = None
    report: Report = Field(default_factory=Report)

    @model_validator(mode="before")
    @classmethod
    def _blank_key_means_default(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        blank_is_default = set(cls.model_fields) - {"spec", "simulate"}
        return {k: v for k, v in value.items() if v is not None or k not in blank_is_default}

    @property
    def fits_another_spec(self) -> bool:
        """Whether `parameters` are the truth of a `simulate.spec` that is not the fitted one."""
        return getattr(self.simulate, "spec", None) not in (None, self.spec)

    def for_simulation(self) -> Self:
        if not self.fits_another_spec:
            return self
        estimation = self.estimation.model_copy(update={"start": {}})
        return self.model_copy(update={"spec": self.simulate.spec, "estimation": estimation})
