"""`measure.py FILE COMMAND...` runs the command and writes its seconds, CPU seconds and peak kB."""

import os
import sys
import time

if __name__ == "__main__":
    started = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
    figures = time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss
    with open(sys.argv[1], "w") as file:  # noqa: PTH123 (pathlib would add to the peak memory)
        print(*figures, file=file)
    sys.exit(os.waitstatus_to_exitcode(status))
