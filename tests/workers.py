"""Models and tasks that other processes can import, quickly."""

import math
import os
import signal
import time
from pathlib import Path


def die_once(marker):
    if not Path(marker).exists():
        Path(marker).touch()
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


def pass_or_die(block, marker, block_id=None):
    if block_id[:2] == (0, 20):
        die_once(marker)
    return block


class Logged:
    """Notes each finished run in a file. Its process dies the first time it meets `die_on`."""

    def __init__(self, log, die_on=None, seconds=0):
        self.log, self.die_on, self.seconds = log, die_on, seconds

    def __call__(self, on):
        if on == {self.die_on}:
            die_once(f"{self.log}.died")
        time.sleep(self.seconds)
        with Path(self.log).open("a") as file:
            print(sorted(on), file=file)
        return math.sqrt(sum(1 + int(name[1:]) for name in on))


def calls(log):
    return Path(log).read_text().splitlines()
