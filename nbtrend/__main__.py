"""``python -m nbtrend``."""

from nbtrend.cli import main

main(prog_name="nbtrend")
