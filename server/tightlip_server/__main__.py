"""The `tightlip-server` command."""

import sys

from tightlip.errors import Error
from tightlip_server.errors import OperatorError


def main() -> None:
    """Run a command. A failure prints its cause on standard error, and exits with status 1."""
    try:
        from tightlip_server.cli.app import app

        app(prog_name="tightlip-server")
        return
    except ModuleNotFoundError as error:
        if (error.name or "tightlip").startswith("tightlip"):
            raise
        cause = (
            f"The server needs {error.name}, which the SDK alone does not install. "
            "Install Tightlip with its server extra: pip install 'tightlip[server]'"
        )
    except (OperatorError, Error) as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    print(f"Error: {cause}", file=sys.stderr)
    sys.exit(1)


if __name__ == "__main__":
    main()
