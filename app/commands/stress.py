"""`xvamon stress`."""

from pathlib import Path
from typing import Annotated

import typer

from xvamon.commands import options


def stress(
    files: options.Files,
    json: options.Json = False,
    scenarios: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Your own scenarios, as TOML. May be repeated.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run this scenario, not all. May be repeated.")
    ] = None,
    base: options.Base = None,
    own: options.Own = None,
    paths: options.Paths = None,
    dates: options.Dates = None,
    config: options.Config = None,
) -> None:
    """Value the book under rate, credit, FX and volatility scenarios, and list the limits that each would breach."""
    with options.user_errors():
        settings = options.valuation_settings(config, base, own, paths, dates)

        from xvamon import what_if
        from xvamon.batch import Batch
        from xvamon.commands import output, what_if_output
        from xvamon.scenario_files import chosen_scenarios
        from xvamon.schemas.results import DeadLetter
        from xvamon.streams.files import read_files

        chosen = chosen_scenarios(scenarios or [], only or [])
        batch = Batch(read_files(files), settings, output.progress(streaming=json))
        results, unusable = [], False
        for message in what_if.stress(chosen, batch, settings):
            if isinstance(message, what_if.Unusable):
                unusable = True
                output.remark(f"Error: scenario {message.scenario}: {message.reason}")
            elif json:
                output.print_json(message)
            elif isinstance(message, DeadLetter):
                output.print_refusal(message)
            else:
                results.append(message)

    what_if_output.print_stresses(results)
    for remark in batch.remarks():
        output.remark(remark)
    raise typer.Exit(options.BAD_INPUT if batch.refused or unusable else 0)
