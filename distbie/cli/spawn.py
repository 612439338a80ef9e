"""distbie solve -n P: the same command again, on ranks that it starts itself."""

import shutil
import signal
import sys
from importlib.util import find_spec

from distbie.cli.status import FAILED
from distbie.errors import InputError, SetupError
from distbie.parallel.launcher import GET_MPI, is_alone, launched, own_mpiexec


def spawn(ranks: int, arguments: list[str]) -> int:
    """Returns their exit status."""
    if not is_alone():
        raise InputError("-n", "a launcher has started the ranks already; leave out either that or -n")
    if not (launcher := shutil.which(own_mpiexec())) or not find_spec("mpi4py"):
        raise SetupError(f"{ranks} ranks need mpi4py and mpiexec, which are missing here; {GET_MPI}")
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    again = [sys.executable, "-m", "distbie", *arguments[:cut], "-n", "1", *arguments[cut:]]  # the last -n counts
    with launched([launcher, "-n", str(ranks), *again]) as job:
        if hasattr(signal, "SIGUSR1"):  # after a SIGTERM, Open MPI would kill the ranks before they have saved
            for number in (signal.SIGTERM, signal.SIGUSR1):
                signal.signal(number, lambda *_: job.send_signal(signal.SIGUSR1))
        status = job.wait()
    return status if status >= 0 else FAILED
