"""Serve an ASE calculator to i-PI with ASE's `SocketClient`, and fill that client's gaps."""

from __future__ import annotations

import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from ase.calculators import socketio
from ase.calculators.calculator import PropertyNotImplementedError

from .._errors import CayleyError

Address = str | tuple[str, int]
# The names of i-PI's segments of shared memory begin so.
_SHARED_MEMORY = b"ipi_shm_"


class Service(NamedTuple):
    """The atoms that a client serves, and what it sends for them beside energy and forces."""

    atoms: Atoms  # with their calculator
    stress: bool
    extras: Callable[[Atoms], bytes]
    inspect: Callable[[np.ndarray, np.ndarray], None] | None  # sees each cell and its positions first


class _Client(socketio.SocketClient):
    def __init__(self, address: Address, service: Service) -> None:
        if isinstance(address, str):
            # ASE puts a fixed prefix in front of every name; our paths need not start with it.
            fixed = socketio.actualunixsocketname
            socketio.actualunixsocketname = os.fspath
            try:
                super().__init__(unixsocket=address)
            finally:
                socketio.actualunixsocketname = fixed
        else:
            super().__init__(host=address[0], port=address[1])
        self.service = service
        self.natoms = len(service.atoms)
        self.served = 0
        self._extras = b" "
        if self.comm.rank == 0:
            if not isinstance(address, str):
                # A reply is several small writes, which TCP would hold back for 40 ms.
                self.protocol.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # Asking to be initialised is the only way to learn that i-PI will send batches.
            self.state = "NEEDINIT"
            self._receive_positions = self.protocol.recvposdata
            self.protocol.recvposdata = self._checked_positions
            send = self.protocol.sendforce
            self.protocol.sendforce = lambda *results: send(*results[:3], np.frombuffer(self._extras, np.byte))

    def _checked_positions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if b"batch_size:" in bytes(self.bead_initbytes):
            raise CayleyError(
                "i-PI sends batches, which ASE's client cannot take. Remove <batch_size> from <ffsocket>."
            )
        if self._is_shared_memory():
            raise CayleyError(
                "i-PI sends its positions through shared memory, which this client cannot read. Write mode='unix' in "
                "place of mode='shm' in <ffsocket>."
            )
        try:
            cell, inverse, positions = self._receive_positions()
        except AssertionError:
            raise CayleyError("i-PI sent positions that are not finite: its run has blown up.") from None
        if len(positions) != self.natoms:
            raise CayleyError(
                f"i-PI sent {len(positions)} atoms, but the structure has {self.natoms}. "
                "Give --structure the file that i-PI starts from."
            )
        if self.service.inspect:
            self.service.inspect(cell, positions)
        return cell, inverse, positions

    def _is_shared_memory(self) -> bool:
        """Look at the start of i-PI's message. Under mode='shm' two integers and a name stand in place of the cell."""
        start = self.protocol.socket.recv(8 + len(_SHARED_MEMORY), socket.MSG_PEEK | socket.MSG_WAITALL)
        return start.endswith(_SHARED_MEMORY)

    def calculate(self, atoms: Atoms, use_stress: bool) -> Any:
        try:
            energy, *others = super().calculate(atoms, use_stress)
            self._extras = self.service.extras(atoms)
        except Exception as error:  # noqa: BLE001  (the user's calculator)
            cure = "Pass --no-stress if the volume is fixed and you need no pressure."
            if not (use_stress and isinstance(error, PropertyNotImplementedError) and "stress" in str(error)):
                cure = "i-PI keeps its state and waits for another client."
            raise CayleyError(f"the calculator failed: {type(error).__name__}: {error}\n{cure}") from None
        self.served += 1
        # With smeared occupations, the forces are the gradient of the free energy, and `energy` is an extrapolation.
        free_energy = getattr(atoms.calc, "results", {}).get("free_energy")
        return energy if free_energy is None else free_energy, *others


def _connect(address: Address, service: Service, patience: float) -> _Client:
    deadline = time.monotonic() + patience
    where = address if isinstance(address, str) else f"{address[0]}:{address[1]}"
    while True:
        try:
            return _Client(address, service)
        except (FileNotFoundError, ConnectionRefusedError):
            if time.monotonic() >= deadline:
                raise CayleyError(
                    f"no i-PI server at {where} after {patience:g} s.\n"
                    "Start i-pi, check the address in its <ffsocket>, or wait longer with --wait."
                ) from None
            time.sleep(0.1)
        except OSError as error:
            raise CayleyError(f"cannot connect to {where}: {error}. Check the address.") from None


def serve(service: Service, address: Address, patience: float) -> int:
    """Answer force requests until i-PI ends, and return their number. `address` is a path or (host, port)."""
    client = _connect(address, service, patience)
    with suppress(socketio.SocketClosed, ConnectionError):  # i-PI may end in the middle of an exchange
        client.run(service.atoms, use_stress=service.stress)
    return client.served
