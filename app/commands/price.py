"""`xvamon price`."""

from typing import Annotated

import typer

from xvamon.commands import options


def price(
    files: options.Files,
    json: options.Json = False,
    sensitivities: Annotated[
        bool, typer.Option("--sensitivities", help="Add the change in CVA and peak PFE for a bump of each quote.")
    ] = False,
    contributions: Annotated[bool, typer.Option("--contributions", help="Add each trade's share of CVA.")] = False,
    base: options.Base = None,
    own: options.Own = None,
    paths: options.Paths = None,
    dates: options.Dates = None,
    config: options.Config = None,
) -> None:
    """Apply all events, then value every netting set."""
    with options.user_errors():
        settings = options.valuation_settings(config, base, own, paths, dates)

        from xvamon.batch import Batch
        from xvamon.commands import output
        from xvamon.schemas.results import DeadLetter
        from xvamon.schemas.risk import Exposure, Sensitivities
        from xvamon.streams.files import read_files

        batch = Batch(read_files(files), settings, output.progress(streaming=json))
        exposures: list[Exposure] = []
        risks: list[Sensitivities] = []
        for message in batch.price(sensitivities, contributions):
            if json:
                output.print_json(message)
            elif isinstance(message, DeadLetter):
                output.print_refusal(message)
            elif isinstance(message, Exposure):
                exposures.append(message)
            else:
                risks.append(message)

    output.print_exposures(exposures)
    for exposure in exposures:
        if exposure.cva_by_trade:
            output.print_contributions(exposure.netting_set, exposure.cva_by_trade)
    for risk in risks:
        output.print_sensitivities(risk)
    for remark in batch.remarks():
        output.remark(remark)
    raise typer.Exit(options.BAD_INPUT if batch.refused else 0)
