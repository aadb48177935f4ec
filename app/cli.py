"""The command line: it only gathers the commands."""

import io
import sys

import typer

from xvamon.commands.bench import bench
from xvamon.commands.breaches import breaches
from xvamon.commands.check import CheckCommand, check
from xvamon.commands.dead_letters import dead_letters
from xvamon.commands.demo import demo
from xvamon.commands.feed import feed
from xvamon.commands.price import price
from xvamon.commands.replay import replay
from xvamon.commands.run import run
from xvamon.commands.simulate import simulate
from xvamon.commands.stress import stress
from xvamon.commands.validate import validate

app = typer.Typer(
    help="Live counterparty exposure, CVA and limit monitoring.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo)
app.command()(run)
app.command()(feed)
app.command()(price)
app.command()(replay)
app.command(cls=CheckCommand)(check)
app.command()(stress)
app.command()(simulate)
app.add_typer(breaches, name="breaches")
app.add_typer(dead_letters, name="dead-letters")
app.command()(validate)
app.command()(bench)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may have letters that the locale lacks
    app(prog_name="xvamon")
