"""One request and its reply.

pymodbus frames and checks the bytes. Matching a reply to its request is done here, because a
reply that comes late must never be taken for the answer to the next question.
"""

import struct
import time

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from forewarn_bridge.modbus.planning import Request
from forewarn_bridge.settings import ModbusDevice
from forewarn_bridge.wires import Wire

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
EXCEPTION_FLAG = 0x80


class Refused(Exception):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code}")
        self.code = code


class Master:
    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._transaction = 0

    def read(self, device: ModbusDevice, request: Request) -> bytes:
        """The reply's data. Raises `Refused`, or `OSError` when there is no reply."""
        try:
            return self._exchange(device, request)
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._wire.close()

    def _exchange(self, device: ModbusDevice, request: Request) -> bytes:
        self._wire.open(device.timeout)
        function = READ_FUNCTIONS[request.table]
        self._transaction = self._framer.next_transaction_id(self._transaction)
        question = struct.pack(">BHH", function, request.start, request.count)
        self._wire.send(self._framer.encode(question, device.unit, self._transaction))

        deadline = time.monotonic() + device.timeout
        received = b""
        while (left := deadline - time.monotonic()) > 0:
            used, unit, transaction, reply = self._framer.decode(received)
            if not used:
                received += self._wire.receive(left)
                continue
            received = received[used:]
            if (unit, transaction) != (device.unit, self._transaction):
                continue
            if len(reply) == 2 and reply[0] == function | EXCEPTION_FLAG:
                raise Refused(reply[1])
            size = request.reply_bytes
            if reply[:2] == bytes([function, size]) and len(reply) == size + 2:
                return reply[2:]
        raise TimeoutError(f"no reply within {device.timeout:g} s")
