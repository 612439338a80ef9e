"""distbie solve -n P: the same command again, on ranks that it starts itself."""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator
from importlib.util import find_spec

from distbie.cli.signals import STANDS_FOR_SIGTERM
from distbie.cli.status import FAILED
from distbie.errors import InputError, SetupError
from distbie.parallel.launcher import GET_MPI, is_alone, launched, own_mpiexec

_RULE = b"-" * 50
_OF_A_STATUS = re.compile(rb"non-zero (exit code|status)|PMIX_ERR_UNREACH|MPI_ABORT")


def spawn(ranks: int, arguments: list[str]) -> int:
    """Returns their exit status."""
    if not is_alone():
        raise InputError("-n", "a launcher has started the ranks already; leave out either that or -n")
    if not (launcher := shutil.which(own_mpiexec())) or not find_spec("mpi4py"):
        raise SetupError(f"{ranks} ranks need mpi4py and mpiexec, which are missing here; {GET_MPI}")
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    again = [sys.executable, "-m", "distbie", *arguments[:cut], "-n", "1", *arguments[cut:]]  # the last -n counts
    os.environ[STANDS_FOR_SIGTERM] = "1"
    with launched([launcher, "-n", str(ranks), *again], stderr=subprocess.PIPE) as job:
        if hasattr(signal, "SIGUSR1"):  # after a SIGTERM, Open MPI would kill the ranks before they have saved
            for number in (signal.SIGTERM, signal.SIGUSR1):
                signal.signal(number, lambda *_: job.send_signal(signal.SIGUSR1))
        for text in _without_boxes(job.stderr or ()):
            sys.stderr.buffer.write(text)
            sys.stderr.buffer.flush()
        status = job.wait()
    return status if status >= 0 else FAILED


def _without_boxes(lines: Iterable[bytes]) -> Iterator[bytes]:
    """Open MPI adds a page between two rules to the one line of a refusal, and version 5 cannot be told not to."""
    box = b""
    for line in lines:
        is_open = bool(box) != line.startswith(_RULE)
        box += line
        if not is_open:
            yield from () if _OF_A_STATUS.search(box) else (box,)
            box = b""
    yield box
