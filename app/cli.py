"""The command line: it only gathers the commands."""

import typer

app = typer.Typer(
    help="Live counterparty exposure, CVA and limit monitoring.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    app(prog_name="xvamon")
