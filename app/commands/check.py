"""`xvamon check`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from xvamon.commands import options


class CheckCommand(TyperCommand):
    """Lets `--book` take several files, as a shell's wildcard gives them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt: list[str] = []
        for word in args:
            after_file = spelt[-2:-1] == ["--book"] or (spelt and spelt[-1].startswith("--book="))
            spelt += ["--book", word] if after_file and (word == "-" or not word.startswith("-")) else [word]
        return super().parse_args(ctx, spelt)


def check(
    trades: Annotated[Path, typer.Argument(metavar="TRADES", help="The deal's trade events. - is standard input.")],
    book: Annotated[list[Path], typer.Option(metavar="FILE...", help="The market, the book and its limits.")],
    json: options.Json = False,
    base: options.Base = None,
    own: options.Own = None,
    paths: options.Paths = None,
    dates: options.Dates = None,
    config: options.Config = None,
) -> None:
    """Check a deal against every limit that it touches, and find the largest size that fits."""
    with options.user_errors():
        settings = options.valuation_settings(config, base, own, paths, dates)

        from xvamon import what_if
        from xvamon.batch import Batch
        from xvamon.commands import output, what_if_output
        from xvamon.schemas.results import DeadLetter
        from xvamon.streams.files import read_files

        deal = list(read_files([trades]))
        batch = Batch(read_files(book), settings)
        valued = False
        for message in what_if.check(deal, batch, settings):
            valued = not isinstance(message, DeadLetter) and message.after is not None
            if json:
                output.print_json(message)
            elif isinstance(message, DeadLetter):
                output.print_refusal(message)
            else:
                what_if_output.print_check(message)

    for remark in batch.remarks():
        output.remark(remark)
    raise typer.Exit(options.BAD_INPUT if batch.refused or not valued else 0)
