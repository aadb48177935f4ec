"""Lets `python -m xvamon` run the command line."""

from xvamon.cli import main

if __name__ == "__main__":
    main()
