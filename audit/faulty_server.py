"""The server's command, with isolation taken away. The audit serves it only made-up data."""

from audit import faults
from tightlip_server.__main__ import main

if __name__ == "__main__":
    with faults.shared_process():
        main()
