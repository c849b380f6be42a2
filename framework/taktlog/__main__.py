"""The `taktlog` command's entry point."""

import sys


def main() -> None:
    try:  # around the import too, which is where an early Ctrl-C lands
        from taktlog._cli import main as command

        command.main()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
