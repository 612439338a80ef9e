"""An object on rank 0 whose methods any rank may call in its own time, while rank 0 goes on with its work."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

from distbie.errors import AGREED
from distbie.parallel.comm import Comm
from distbie.parallel.polling import Call, polling

Order = tuple[str, tuple]  # a method's name and its arguments


class Service:
    """No method is collective. One rank's orders are carried out in sequence, by the `server` that rank 0 gave."""

    def __init__(self, comm: Comm, server: Any) -> None:
        self._mpi, self._server, self._tag = comm.mpi, server, comm.fresh_tag()
        self.is_here = comm.rank == 0
        self._unsent: list[Order] = []
        self._is_unconfirmed = False

    def note(self, method: str, *arguments: Any) -> None:
        """An order that goes with the next message."""
        if self.is_here:
            getattr(self._server, method)(*arguments)
        else:
            self._unsent.append((method, arguments))

    def post(self) -> None:
        """Send the notes. Short ones leave at once; long ones wait until rank 0 takes them."""
        if self._unsent:
            self._send(wants_reply=False)

    def call(self, method: str, *arguments: Any) -> Any:
        """Wait for what the method returns."""
        if self.is_here:
            return getattr(self._server, method)(*arguments)
        self.note(method, *arguments)
        return self._reply()

    def _send(self, wants_reply: bool) -> None:
        self._mpi.send((self._unsent, wants_reply), dest=0, tag=self._tag)
        self._unsent, self._is_unconfirmed = [], not wants_reply

    def _reply(self) -> Any:
        self._send(wants_reply=True)
        return self._mpi.recv(source=0, tag=self._tag)

    def settle(self) -> None:
        """Wait until all this rank's orders have been carried out."""
        if self._unsent or self._is_unconfirmed:
            self._reply()

    def next_call(self) -> Call | None:
        from mpi4py import MPI

        status = MPI.Status()
        # A probe looks first and fetches from the network after that, so it may take a second one to see a message.
        if not (
            self._mpi.Iprobe(MPI.ANY_SOURCE, self._tag, status) or self._mpi.Iprobe(MPI.ANY_SOURCE, self._tag, status)
        ):
            return None
        return partial(self._carry_out, status.source, *self._mpi.recv(source=status.source, tag=self._tag))

    def _carry_out(self, sender: int, orders: list[Order], wants_reply: bool) -> None:
        results = [None, *(getattr(self._server, method)(*arguments) for method, arguments in orders)]
        if wants_reply:
            self._mpi.send(results[-1], dest=sender, tag=self._tag)


@contextmanager
def open_service(comm: Comm, server: Any) -> Iterator[Service]:
    """Collective. When the block has ended, well or with an error that all ranks share, every order is carried out."""
    service = Service(comm, server)
    with polling(service.next_call) if service.is_here and comm.size > 1 else nullcontext():
        failure = None
        try:
            yield service
        except AGREED as error:
            failure = error
        service.settle()
        comm.idle_barrier()
    if failure:
        raise failure
