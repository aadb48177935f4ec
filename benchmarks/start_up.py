"""How long `xvamon --help` and a second `xvamon price` of the example take: `python -m benchmarks.start_up`."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

RUNS = 5
EXAMPLE = Path(__file__).parents[1] / "examples/book.jsonl"
TARGETS = {("--help",): 0.5, ("price", str(EXAMPLE)): 3.0}


def timed(arguments: tuple[str, ...]) -> tuple[float, float]:
    """Processor and elapsed seconds of one new process. It may keep its bytecode, as an installed package does."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    command = [Path(sys.executable).with_name("xvamon"), *arguments]
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
    after, elapsed = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - start
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, elapsed


def main() -> None:
    print(f"Medians of {RUNS} runs after a first, in seconds. Load average: {os.getloadavg()[0]:.1f}.")
    print(f"{'command':<10}{'processor':>10}{'elapsed':>10}{'target':>10}")
    for arguments, target in TARGETS.items():
        timed(arguments)
        processor, elapsed = map(median, zip(*(timed(arguments) for _ in range(RUNS)), strict=True))
        print(f"{arguments[0]:<10}{processor:>10.2f}{elapsed:>10.2f}{target:>10.1f}")


if __name__ == "__main__":
    main()
