"""distbie solve -n P: the same command again, on ranks that it starts itself."""

import os
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec

from distbie.cli.status import FAILED
from distbie.errors import InputError, SetupError
from distbie.parallel.launcher import GET_MPI, has_siblings, own_mpiexec

_QUIET = {"OMPI_MCA_orte_execute_quiet": "1"}  # Open MPI would add a page to the one line of a refusal


def spawn(ranks: int, arguments: list[str]) -> int:
    """Returns their exit status."""
    if has_siblings():
        raise InputError("-n", "a launcher has started the ranks already; leave out either that or -n")
    if not (launcher := shutil.which(own_mpiexec())) or not find_spec("mpi4py"):
        raise SetupError(f"{ranks} ranks need mpi4py and mpiexec, which are missing here; {GET_MPI}")
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    again = [sys.executable, "-m", "distbie", *arguments[:cut], "-n", "1", *arguments[cut:]]  # the last -n counts
    with subprocess.Popen(
        [launcher, "-n", str(ranks), *again], env=_QUIET | os.environ, stdin=subprocess.DEVNULL
    ) as job:
        if hasattr(signal, "SIGUSR1"):  # after a SIGTERM, Open MPI would kill the ranks before they have saved
            for number in (signal.SIGTERM, signal.SIGUSR1):
                signal.signal(number, lambda *_: job.send_signal(signal.SIGUSR1))
        try:
            status = job.wait()
        except KeyboardInterrupt:
            job.terminate()
            raise
    return status if status >= 0 else FAILED
