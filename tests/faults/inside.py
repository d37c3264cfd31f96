"""The server's command line, run in the namespaces of the process that DISK_HOLDER names."""

import os
import sys

if __name__ == "__main__":
    enter = ["-t", os.environ["DISK_HOLDER"], "--user", "--mount", "--preserve-credentials"]
    os.execvp(
        "nsenter", ["nsenter", *enter, sys.executable, "-m", "tightlip_server", *sys.argv[1:]]
    )
