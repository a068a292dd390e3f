"""The commands. Workflows are reached through `telecli.NAME`, which imports them on first use."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import telecli
from telecli.cli import options as opt
from telecli.cli.running import run
from telecli.cli.streams import guarded_streams
from telecli.errors import InputError
from telecli.resources import (
    collect_garbage_less_often,
    exiting_quickly,
    limit_threads,
    reuse_freed_memory,
    skip_plugins,
    switch_threads_sooner,
)

_SETTINGS: Any = {
    "no_args_is_help": True,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,
}
app = typer.Typer(
    help="Structural demand estimation: describe a model in YAML and point it at your tables.",
    epilog="Exit codes: 0 done, 2 bad usage, config or data, 3 not converged, 1 a bug.",
    add_completion=False,
    **_SETTINGS,
)
simulate = typer.Typer(help="Counterfactuals, synthetic data and Monte Carlo.", **_SETTINGS)
app.add_typer(simulate, name="simulate")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"telecli {telecli.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _only_config() -> Path:
    found = [*Path().glob("*.yaml"), *Path().glob("*.yml")]
    if len(found) != 1:
        raise InputError(f"this folder holds {len(found)} YAML files. Name the CONFIG to estimate.")
    return found[0]


@app.command()
def estimate(
    config: opt.ConfigOrOnly = None,
    out: opt.Out = None,
    settings: opt.Set = None,
    seed: opt.Seed = None,
    device: opt.Device = "auto",
    no_report: opt.NoReport = False,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Fit the model, print its table and write the run folder."""
    shared = _shared(settings, seed, device, out=out, report=not no_report)
    run(lambda: telecli.estimate(config or _only_config(), **shared), quiet=quiet, as_json=as_json)


@app.command()
def evaluate(
    config: opt.Config,
    out: opt.Out = None,
    settings: opt.Set = None,
    seed: opt.Seed = None,
    device: opt.Device = "auto",
    no_report: opt.NoReport = False,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Write a run folder at the config's parameters, with no search."""
    shared = _shared(settings, seed, device, out=out, report=not no_report)
    run(lambda: telecli.evaluate(config, **shared), quiet=quiet, as_json=as_json)


@app.command()
def validate(
    config: opt.Config,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write validation.json here.")
    ] = None,
    settings: opt.Set = None,
    seed: opt.Seed = None,
    device: opt.Device = "auto",
    no_report: opt.UnusedFlag = False,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Check the config and its data; fit nothing."""
    shared = _shared(settings, seed, device, out=out)
    run(lambda: telecli.validate(config, **shared), quiet=quiet, as_json=as_json)


@app.command()
def bootstrap(
    config: opt.ConfigOrLast = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="How many; by default 200.")
    ] = None,
    jobs: opt.Jobs = None,
    shard: opt.Shard = None,
    scheduler: opt.Scheduler = None,
    tls_ca_file: opt.TlsCaFile = None,
    tls_cert: opt.TlsCert = None,
    tls_key: opt.TlsKey = None,
    out: opt.Out = None,
    settings: opt.Set = None,
    seed: opt.Seed = None,
    device: opt.Device = "auto",
    no_report: opt.NoReport = False,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Bootstrap parameters, derived tables and scenarios. Resumes by itself."""
    shared = _shared(settings, seed, device, out=out, report=not no_report)
    shared |= {"tls_ca_file": tls_ca_file, "tls_cert": tls_cert, "tls_key": tls_key}
    shared |= {"jobs": jobs, "shard": shard, "scheduler": scheduler}
    run(lambda: telecli.bootstrap(config, draws=draws, **shared), quiet=quiet, as_json=as_json)


@simulate.command()
def counterfactual(
    config: opt.ConfigOrLast = None,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this one. Repeatable.")
    ] = None,
    out: opt.Out = None,
    settings: opt.Set = None,
    seed: opt.Seed = None,
    device: opt.Device = "auto",
    no_report: opt.NoReport = False,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Run the config's scenarios."""
    shared = _shared(settings, seed, device, out=out, report=not no_report, scenario=scenario)
    run(lambda: telecli.counterfactual(config, **shared), quiet=quiet, as_json=as_json)


@simulate.command()
def data(
    config: opt.Config,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default results/CONFIG_NAME/data.")
    ] = None,
    settings: opt.Set = None,
    seed: opt.Seed = None,
    device: opt.Device = "auto",
    no_report: opt.UnusedFlag = False,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Write the synthetic tables that the config's simulate block describes."""
    shared = _shared(settings, seed, device, out=out)
    run(lambda: telecli.simulate_data(config, **shared), quiet=quiet, as_json=as_json)


@simulate.command()
def montecarlo(
    config: opt.Config,
    replications: Annotated[
        int | None, typer.Option(metavar="N", help="How many; by default 100.")
    ] = None,
    jobs: opt.Jobs = None,
    shard: opt.Shard = None,
    scheduler: opt.Scheduler = None,
    tls_ca_file: opt.TlsCaFile = None,
    tls_cert: opt.TlsCert = None,
    tls_key: opt.TlsKey = None,
    out: opt.Out = None,
    settings: opt.Set = None,
    seed: opt.Seed = None,
    device: opt.Device = "auto",
    no_report: opt.NoReport = False,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Simulate, estimate, repeat: bias, SD, RMSE and coverage. Resumes by itself."""
    shared = _shared(settings, seed, device, out=out, report=not no_report)
    shared |= {"tls_ca_file": tls_ca_file, "tls_cert": tls_cert, "tls_key": tls_key}
    shared |= {"jobs": jobs, "shard": shard, "scheduler": scheduler, "replications": replications}
    run(lambda: telecli.montecarlo(config, **shared), quiet=quiet, as_json=as_json)


@app.command()
def predict(
    run_folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    table: Annotated[Path, typer.Argument(help="The table to score.", show_default=False)],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default results/RUN_NAME_predict.")
    ] = None,
    settings: opt.Set = None,
    device: opt.Device = "auto",
    no_report: opt.UnusedFlag = False,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Score a new table with a stored fit. Fits nothing."""
    options: Any = {"out": out, "overrides": settings or (), "device": device}
    run(lambda: telecli.predict(run_folder, table, **options), quiet=quiet, as_json=as_json)


@app.command()
def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders.")],
    errors: Annotated[
        Literal["auto", "analytic", "bootstrap"],
        typer.Option(help="Which standard errors; auto takes the bootstrap's where there is one."),
    ] = "auto",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default results/report.")
    ] = None,
    device: opt.UnusedText = None,
    no_report: opt.UnusedFlag = False,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Set runs side by side, with the tests that compare them."""
    run(lambda: telecli.report(runs, errors=errors, out=out), quiet=quiet, as_json=as_json)


@app.command()
def init(
    model: Annotated[str, typer.Argument(help="One of `telecli models`.", show_default=False)],
    directory: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Write a commented config and example tables that run as they are."""
    run(lambda: telecli.init(model, directory), quiet=quiet, as_json=as_json)


@app.command()
def models(quiet: opt.Quiet = False, as_json: opt.Json = False) -> None:
    """List the models and their input tables."""
    from telecli.models.registry import MODELS, input_tables

    tables = {name: input_tables(name) for name in MODELS}
    if as_json:
        listed = {n: {"summary": MODELS[n], "tables": [t.name for t in tables[n]]} for n in MODELS}
        print(json.dumps({"models": listed}))
        return
    for name, summary in MODELS.items():
        names = ", ".join(t.name if t.required else f"[{t.name}]" for t in tables[name])
        print(f"{name}\n  {summary}\n  Tables: {names}\n")
    print("Tables in brackets are optional. `telecli init MODEL` writes an example.")


def _shared(
    settings: list[str] | None, seed: int | None, device: str, **more: Any
) -> dict[str, Any]:
    return {"overrides": settings or (), "seed": seed, "device": device, **more}


def main() -> None:
    limit_threads()
    collect_garbage_less_often()
    reuse_freed_memory()
    switch_threads_sooner()
    skip_plugins()
    with exiting_quickly(), guarded_streams():
        app(prog_name="telecli")
