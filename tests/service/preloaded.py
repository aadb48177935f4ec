"""Imported once, by the process that `forked` forks from."""

import xvamon.cli
import xvamon.service  # noqa: F401
from xvamon.agents.warm_up import warm_up

warm_up()
