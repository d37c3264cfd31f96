"""The server's command, with no isolation and with deadlines that sleep. For made-up data only."""

from audit import faults
from tightlip_server.__main__ import main

if __name__ == "__main__":
    with faults.shared_process(), faults.sleeping_deadlines():
        main()
