"""The entry point: run one command, and turn what goes wrong into one message and an exit status."""

import atexit
import gc
import keyword
import os
import sys
import time
import traceback
import warnings
from argparse import Namespace
from importlib import import_module

from distbie.cli.arguments import parse
from distbie.cli.signals import call_off
from distbie.cli.status import BAD_INPUT, FAILED, STOPPED
from distbie.errors import Abandoned, InputError, OutputError, SetupError, Stopped
from distbie.parallel.launcher import THREAD_VARIABLES, launcher_rank, threads_were_chosen

_MODULES = {"solve": "solve", "scaling": "scaling"}  # the other commands are small, and share a module
_COLLECTIVE = {"solve", "info"}  # under a launcher, each task runs any other command on its own
_COLLECT_EVERY = 50_000  # allocations; Python's 700 would walk numba's half a million objects far too often
_RANK_0_SPEAKS_WITHIN = 1.5  # seconds


def main() -> int:
    _prepare_the_process()
    status = FAILED
    try:
        try:
            return _run(parse(sys.argv[1:]))
        finally:
            call_off()
    except (InputError, SetupError, OutputError) as error:  # every rank has these alike
        _say_once(f"distbie: error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except Stopped:
        _say_once("distbie: stopped with a checkpoint; run the same command to carry on, with or without --resume")
        return STOPPED
    except Abandoned:
        print("distbie: stopped; what was finished is kept, so run the same command to carry on", file=sys.stderr)
        status = STOPPED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("distbie: interrupted", file=sys.stderr)
    except MemoryError:
        print(
            "distbie: error: out of memory; see `distbie check`, and use more nodes or a looser tolerance",
            file=sys.stderr,
        )
    except Exception:
        traceback.print_exc()
    from distbie.parallel.launch import abort

    abort(status)  # the other ranks know nothing of it, and would wait for ever
    return status


def _prepare_the_process() -> None:
    atexit.register(gc.freeze)  # a last collection of numba's objects would take longer than many solves
    gc.set_threshold(_COLLECT_EVERY)
    warnings.formatwarning = lambda message, *_, **__: f"distbie: warning: {message}\n"
    if not threads_were_chosen():
        os.environ.update({variable: "1" for variable in THREAD_VARIABLES if variable not in os.environ})
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


def _run(options: Namespace) -> int:
    module = import_module(f"distbie.cli.{_MODULES.get(options.command, 'commands')}")
    return getattr(module, options.command + "_" * keyword.iskeyword(options.command))(options)


def _say_once(message: str) -> None:
    if launcher_rank() == 0 or not set(sys.argv[1:2]) <= _COLLECTIVE:
        print(message, file=sys.stderr, flush=True)
    else:  # launchers end a job at the first failure, which must not come before rank 0 has spoken
        time.sleep(_RANK_0_SPEAKS_WITHIN)
