"""The two frame formats of serial lines, ASCII and RTU. pymodbus builds and checks the frames."""

from pymodbus.framer import FramerAscii, FramerRTU
from pymodbus.pdu import DecodePDU

from forewarn_bridge.modbus.framing import RequestFrame
from forewarn_bridge.modbus.planning import RTU_RESPONSE_OVERHEAD_BYTES

MAX_RTU_BUFFER_BYTES = 512
"""How much unmatched input is kept: twice the longest frame, so that no response is cut."""
MAX_ASCII_BUFFER_BYTES = 1024
"""The same limit for ASCII, whose frames are twice as long."""


class AsciiFraming:
    """The framing of Modbus ASCII, in which each frame is a line."""

    has_transaction_ids = False
    late_gateway_exceptions = 0

    def __init__(self) -> None:
        self._framer = FramerAscii(DecodePDU(is_server=False))

    def encode(self, request: RequestFrame) -> bytes:
        return self._framer.encode(request.pdu, request.unit, 0)

    def find_response(self, received: bytes, request: RequestFrame) -> tuple[bytes | None, bytes]:
        while b"\r\n" in received:
            line, line_end, received = received.partition(b"\r\n")
            try:
                _, unit, _, pdu = self._framer.decode(line[max(line.rfind(b":"), 0) :] + line_end)
            except (ValueError, IndexError):  # the line is noise, and not hexadecimal
                continue
            if unit == request.unit and request.is_answered_by(pdu):
                return pdu, received
        return None, received[-MAX_ASCII_BUFFER_BYTES:]


class RtuFraming:
    """The framing of Modbus RTU, which finds a response by its expected header, length and CRC.

    In the standard, a silence ends each frame. That cannot be relied on, because USB adapters and
    gateways do not preserve the timing of the bytes.
    """

    has_transaction_ids = False
    late_gateway_exceptions = 0

    def __init__(self) -> None:
        self._framer = FramerRTU(DecodePDU(is_server=False))

    def encode(self, request: RequestFrame) -> bytes:
        return self._framer.encode(request.pdu, request.unit, 0)

    def find_response(self, received: bytes, request: RequestFrame) -> tuple[bytes | None, bytes]:
        exception_size = RTU_RESPONSE_OVERHEAD_BYTES
        normal_size = RTU_RESPONSE_OVERHEAD_BYTES + request.response_bytes
        start = -1
        while (start := received.find(request.unit, start + 1)) >= 0:
            for size in (normal_size, exception_size):
                frame = received[start : start + size]
                matches = len(frame) == size and request.is_answered_by(frame[1:-2])
                if matches and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                    return frame[1:-2], b""
        return None, received[-MAX_RTU_BUFFER_BYTES:]
