"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Config = Annotated[Path, typer.Argument(help="The YAML config.", show_default=False)]
ConfigOrOnly = Annotated[
    Path | None, typer.Argument(help="The YAML config; by default the only one in this folder.")
]
ConfigOrLast = Annotated[
    Path | None,
    typer.Argument(help="A config or a run folder; by default the run last estimated from here."),
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Where results go; by default results/CONFIG_NAME."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a config key. Repeatable."),
]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="Override the seed.")]
Device = Annotated[
    Literal["auto", "cpu", "gpu"], typer.Option("--device", help="Where to compute.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip figures and report.html.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="No progress; warnings still show.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", metavar="N", help="Local workers; by default as many as cores and memory allow."
    ),
]
Shard = Annotated[
    str | None,
    typer.Option(
        "--shard", metavar="I/N", help="Run task I of N; run again without it to collect."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
TlsCaFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="For --scheduler: the cluster's TLS authority.")
]
TlsCert = Annotated[
    Path | None, typer.Option(metavar="FILE", help="For --scheduler: your TLS certificate.")
]
TlsKey = Annotated[Path | None, typer.Option(metavar="FILE", help="For --scheduler: its key.")]
# Accepted and ignored by commands that write no run, so that scripts can pass the same options.
UnusedFlag = Annotated[bool, typer.Option("--no-report", hidden=True)]
UnusedText = Annotated[str | None, typer.Option("--device", hidden=True)]
