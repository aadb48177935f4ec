import subprocess
import sys

import pytest

PROGRAM = """
import contextlib, time
from xvamon.infra.health import Watchdog
watchdog = Watchdog(1.0)
watchdog.start()
with {context}:
    for _ in range({turns}):
        time.sleep(0.05)
        {beat}
"""


@pytest.mark.parametrize(
    ("context", "beat", "turns", "complaint"),
    [
        ("contextlib.nullcontext()", "watchdog.beat()", 35, ""),
        ("contextlib.nullcontext()", "pass", 1000, "the event loop has been stuck"),
        ("watchdog.computing()", "watchdog.beat()", 1000, "a computation has been stuck"),
    ],
)
def test_the_watchdog_ends_only_a_process_that_is_stuck(context, beat, turns, complaint):
    program = PROGRAM.format(context=context, beat=beat, turns=turns)
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ended.returncode == bool(complaint)
    assert complaint in ended.stderr
