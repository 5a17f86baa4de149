"""The ``swdelay`` command."""

import argparse
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the demo, or hand out the labs."""
    parser = argparse.ArgumentParser(
        prog="swdelay", description="Predictor feedback for switched systems with delay."
    )
    parser.add_argument("--version", action="version", version=version("swdelay"))
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser(
        "demo",
        help="run the paper's loop with and without its predictor, and draw it",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    demo.add_argument(
        "--delay", type=float, default=1.0, help="input delay in seconds, up to 10"
    )
    demo.add_argument("--dt", type=float, default=0.001, help="sample time in seconds")
    demo.add_argument(
        "--output", type=Path, default="swdelay-demo", help="folder for the figures"
    )
    labs = commands.add_parser("labs", help="write the student notebooks")
    labs.add_argument("folder", type=Path, help="files already there are kept")
    labs.add_argument("--solved", action="store_true", help="write the solved ones instead")

    options = parser.parse_args(arguments)
    try:
        if options.command == "demo":
            from .demo import run_demo

            run_demo(options.delay, options.dt, options.output)
        else:
            _hand_out(options.folder, options.solved)
    except (ValueError, OSError) as error:
        parser.exit(2, f"swdelay {options.command}: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "\ninterrupted\n")


def _hand_out(folder: Path, solved: bool) -> None:
    from .labs import write_labs

    written, kept = write_labs(folder, solved=solved)
    for path in written:
        print(f"wrote {path}")
    for path in kept:
        print(f"kept  {path}, which was already there")
    print(f'Open them with: jupyter lab "{folder}"')
