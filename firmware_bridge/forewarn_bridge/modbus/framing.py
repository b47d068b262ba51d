"""The interface of the Modbus frame formats, and the format of Modbus TCP.

A frame wraps a PDU (protocol data unit), which is a function code followed by its data.
"""

import struct
from typing import NamedTuple, Protocol

EXCEPTION_FLAG = 0x80
"""The bit that is set in the function code of an exception response."""
GATEWAY_EXCEPTION_CODES = (10, 11)
"""The exceptions with which a gateway reports that it cannot reach a unit."""
TCP_HEADER = struct.Struct(">HHHB")
"""The transaction id, a protocol id of 0, the length of the unit id and the PDU, the unit id."""
MAX_TCP_BUFFER_BYTES = 1024
"""How much unmatched input is kept: several of the longest frames, so that none is cut."""


class RequestFrame(NamedTuple):
    """The contents of one request's frame, with the size of the response that it expects."""

    unit: int
    transaction_id: int
    pdu: bytes
    response_bytes: int
    """The number of data bytes in a normal response."""

    def is_answered_by(self, pdu: bytes) -> bool:
        """Returns whether `pdu` has the function code and size of a response to this request."""
        function, size = self.pdu[0], self.response_bytes
        if len(pdu) == 2 and pdu[0] == function | EXCEPTION_FLAG:
            return True
        return pdu[:2] == bytes([function, size]) and len(pdu) == size + 2


class Framing(Protocol):
    """The interface of a frame format, which encodes requests and finds their responses."""

    has_transaction_ids: bool
    """Whether a response says which request it answers. Only Modbus TCP responses do."""
    late_gateway_exceptions: int
    """How many gateway exceptions have arrived for requests that had already timed out."""

    def encode(self, request: RequestFrame) -> bytes: ...

    def find_response(self, received: bytes, request: RequestFrame) -> tuple[bytes | None, bytes]:
        """Returns the response's PDU, or None, and the bytes to keep for the next call."""


class TcpFraming:
    """The framing of Modbus TCP, in which a header gives each frame's length."""

    has_transaction_ids = True

    def __init__(self) -> None:
        self.late_gateway_exceptions = 0

    def encode(self, request: RequestFrame) -> bytes:
        length = 1 + len(request.pdu)
        return TCP_HEADER.pack(request.transaction_id, 0, length, request.unit) + request.pdu

    def find_response(self, received: bytes, request: RequestFrame) -> tuple[bytes | None, bytes]:
        while received:
            # The protocol id and the high byte of the length are zero.
            if received[2:5].strip(b"\0"):
                raise ConnectionError("the reply is not Modbus TCP; try modbus-rtu-over-tcp")
            if len(received) < TCP_HEADER.size:
                break
            transaction_id, _, length, unit = TCP_HEADER.unpack_from(received)
            end = TCP_HEADER.size + length - 1
            pdu = received[TCP_HEADER.size : end]
            if len(received) < end or len(pdu) < 2:  # a response has a function code and data
                break
            received = received[end:]
            ids_match = (unit, transaction_id) == (request.unit, request.transaction_id)
            if ids_match and request.is_answered_by(pdu):
                return pdu, received
            if len(pdu) == 2 and pdu[1] in GATEWAY_EXCEPTION_CODES:
                self.late_gateway_exceptions += 1
        return None, received[-MAX_TCP_BUFFER_BYTES:]
