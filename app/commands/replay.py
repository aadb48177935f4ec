"""`xvamon replay`."""

from enum import StrEnum
from typing import Annotated

import typer

from xvamon.commands import options


class Engine(StrEnum):
    SURROGATE = "surrogate"
    REFERENCE = "reference"


def replay(
    files: options.Files,
    json: options.Json = False,
    engine: Annotated[Engine, typer.Option(help="reference turns the surrogates off.")] = Engine.SURROGATE,
    base: options.Base = None,
    own: options.Own = None,
    paths: options.Paths = None,
    dates: options.Dates = None,
    config: options.Config = None,
) -> None:
    """Run the monitor over recorded events, with no broker.

    It evaluates after each distinct ts, and prints every message with the ts it answers.
    """
    with options.user_errors():
        settings = options.valuation_settings(config, base, own, paths, dates)

        from xvamon.batch import Batch
        from xvamon.commands import output
        from xvamon.schemas.results import Breach, DeadLetter
        from xvamon.schemas.risk import Exposure
        from xvamon.streams.files import read_files

        batch = Batch(read_files(files), settings, output.progress(streaming=json))
        breaches: list[Breach] = []
        latest: dict[str, Exposure] = {}
        for message in batch.replay(surrogates=engine is Engine.SURROGATE):
            if json:
                output.print_json(message)
            elif isinstance(message, DeadLetter):
                output.print_refusal(message)
            elif isinstance(message, Breach):
                breaches.append(message)
            elif isinstance(message, Exposure):
                latest[message.netting_set] = message

    if not json:
        output.print_breaches(breaches)
        output.print_exposures([latest[name] for name in sorted(latest)])
    for remark in batch.remarks():
        output.remark(remark)
    raise typer.Exit(options.BAD_INPUT if batch.refused else 0)
