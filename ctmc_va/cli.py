"""The `ctmc-va` command."""

import json as json_module
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter

import ctmc_va
from ctmc_va.compiled import on_compile
from ctmc_va.engines.catalogue import ENGINES
from ctmc_va.engines.diagnostics import Diagnostics
from ctmc_va.errors import InputError, NoFairFeeError, UnsupportedError, suggest
from ctmc_va.io.cases import Case, read_case
from ctmc_va.valuation.fair_fee import fair_fee
from ctmc_va.valuation.policy import policy
from ctmc_va.valuation.price import price
from ctmc_va.valuation.request import check_annuity

app = App(
    name="ctmc-va",
    help="Value variable annuities and options by continuous-time Markov chains.",
    version=ctmc_va.__version__,
    default_parameter=Parameter(negative=()),
)

CaseFile = Annotated[Path, Parameter(help="A TOML file with the tables [model] and [contract].")]
AsJson = Annotated[bool, Parameter(help="Print one JSON object with the result's fields.")]
EngineName = Annotated[str | None, Parameter(help=f"One of: {', '.join(ENGINES)}.")]
PlotFile = Annotated[
    Path | None, Parameter(help="Draw the exercise boundary to this PNG, PDF or SVG file.")
]


@app.command(name="price")
def _price(
    case: CaseFile,
    /,
    *,
    json: AsJson = False,
    tol: Annotated[float | None, Parameter(help="A share of the premium or strike.")] = None,
    engine: EngineName = None,
    plot: PlotFile = None,
) -> None:
    """Print the contract's value, its error, delta and gamma."""
    job = _job(case, tol, engine, plot)
    result = price(job.contract, job.model, engine=job.engine, tol=job.tol)
    lines = {"value": str(result), "delta": f"{result.delta:.4f}", "gamma": f"{result.gamma:.4g}"}
    _report(result, ("value", "error", "converged", "delta", "gamma"), lines, json)
    _plot(job, plot)


@app.command(name="fair-fee")
def _fair_fee(
    case: CaseFile,
    /,
    *,
    json: AsJson = False,
    tol: Annotated[float | None, Parameter(help="On the fee, as a decimal a year.")] = None,
    engine: EngineName = None,
    plot: PlotFile = None,
) -> None:
    """Print the smallest fee at which the annuity is worth its account."""
    job = _job(case, tol, engine, plot)
    annuity = check_annuity(f"{case}: the contract", job.contract)
    result = fair_fee(annuity, job.model, engine=job.engine, tol=job.tol)
    _report(result, ("fee", "error", "converged"), {"fair fee": str(result)}, json)
    _plot(replace(job, contract=result.contract), plot)


def _job(path: Path, tol: float | None, engine: str | None, plot: Path | None) -> Case:
    """The case, with the options of the command line laid over it."""
    case = read_case(path)
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot must end in .png, .pdf or .svg, got {str(plot)!r}")
    if plot and not plot.parent.is_dir():
        raise InputError(f"--plot: the folder {str(plot.parent)!r} does not exist")
    if engine is not None:
        names = [name for name in ENGINES if name.lower() == engine.lower()]
        if not names:
            raise InputError(f"--engine {engine!r} is not known. {suggest(engine, ENGINES)}")
        if type(case.engine).__name__ != names[0]:  # else keep the case's settings for it
            case = replace(case, engine=ENGINES[names[0]]())
    return case if tol is None else replace(case, tol=tol)


def _report(result: Any, fields: Sequence[str], lines: Mapping[str, str], as_json: bool) -> None:
    diagnostics: Diagnostics = result.diagnostics
    if as_json:
        details = ("engine", "states", "steps", "grid_values", "order", "negative_rate_probability")
        record = {name: getattr(result, name) for name in fields}
        record["diagnostics"] = {name: getattr(diagnostics, name) for name in details}
        print(json_module.dumps(record, allow_nan=False))
        return
    grid = f"{' x '.join(map(str, diagnostics.states))} states, {diagnostics.steps} steps"
    for name, text in {**lines, "grid": grid}.items():
        print(f"{name:10}{text}")


def _plot(job: Case, path: Path | None) -> None:
    """Write the plot whole or not at all."""
    if path is None:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    policy(job.contract, job.model, engine=job.engine, tol=job.tol).plot(figure.add_subplot())
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            figure.savefig(Path(folder, path.name), dpi=150)
            os.replace(Path(folder, path.name), path)
    except OSError as failure:
        raise InputError(f"--plot: cannot write {str(path)!r} ({failure.strerror})") from None


def _say(text: object) -> None:
    print(f"ctmc-va: {text}", file=sys.stderr, flush=True)


@contextmanager
def _plain_messages() -> Iterator[None]:
    notice = "compiling the numerical kernels, which is done once and takes some seconds"
    with warnings.catch_warnings(), on_compile(lambda: _say(notice)):
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        yield


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 2 for bad input."""
    try:
        with _plain_messages():
            app(arguments, exit_on_error=False, print_error=False, result_action="return_none")
    except (CycloptsError, InputError, NoFairFeeError, UnsupportedError) as failure:
        _say(f"error: {failure}")
        return 2
    return 0
