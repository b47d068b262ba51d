"""The three ways of putting Modbus on a wire. pymodbus builds and checks the frames."""

from typing import NamedTuple, Protocol

from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from forewarn_bridge.settings import DeviceType

EXCEPTION_FLAG = 0x80
GATEWAY_FAULTS = (10, 11)


class Question(NamedTuple):
    unit: int
    transaction: int
    pdu: bytes
    reply_bytes: int

    def answered_by(self, pdu: bytes) -> bool:
        function = self.pdu[0]
        if len(pdu) == 2 and pdu[0] == function | EXCEPTION_FLAG:
            return True
        return pdu[:2] == bytes([function, self.reply_bytes]) and len(pdu) == self.reply_bytes + 2


class Framing(Protocol):
    numbered: bool
    """Whether a reply says which request it answers."""
    late_excuses: int
    """How often a gateway gave up on a unit only after we had."""

    def encode(self, question: Question) -> bytes: ...

    def find(self, received: bytes, question: Question) -> tuple[bytes | None, bytes]:
        """The answer's PDU if it has come, and the bytes that are still worth keeping."""


class Delimited:
    """TCP and ASCII, whose frames show where they end."""

    def __init__(self, framer: FramerSocket | FramerAscii) -> None:
        self._framer = framer
        self.numbered = isinstance(framer, FramerSocket)
        self.late_excuses = 0

    def encode(self, question: Question) -> bytes:
        return self._framer.encode(question.pdu, question.unit, question.transaction)

    def find(self, received: bytes, question: Question) -> tuple[bytes | None, bytes]:
        while received:
            if self.numbered and received[2:5].strip(b"\0"):
                raise ConnectionError("the reply is not Modbus TCP; try modbus-rtu-over-tcp")
            used, unit, transaction, pdu = self._decode(received)
            if not used:
                break
            received = received[used:]
            ours = unit == question.unit and (
                transaction == question.transaction or not self.numbered
            )
            if ours and question.answered_by(pdu):
                return pdu, received
            if self.numbered and len(pdu) == 2 and pdu[1] in GATEWAY_FAULTS:
                self.late_excuses += 1
        return None, received[-1024:]

    def _decode(self, received: bytes) -> tuple[int, int, int, bytes]:
        if self.numbered:
            end = 6 + int.from_bytes(received[4:6])
            return self._framer.decode(received[:end]) if end > 8 else (0, 0, 0, b"")
        line, ended, _ = received.partition(b"\r\n")
        if not ended:
            return 0, 0, 0, b""
        try:
            _, unit, _, pdu = self._framer.decode(line[max(line.rfind(b":"), 0) :] + ended)
        except (ValueError, IndexError):  # noise that is not hexadecimal
            unit, pdu = -1, b""
        return len(line) + 2, unit, 0, pdu


class Rtu:
    """Silence ends an RTU frame, but USB adapters and gateways blur silences. So the answer is
    looked for by its known header, length and CRC.
    """

    numbered = False
    late_excuses = 0

    def __init__(self) -> None:
        self._framer = FramerRTU(DecodePDU(is_server=False))

    def encode(self, question: Question) -> bytes:
        return self._framer.encode(question.pdu, question.unit, 0)

    def find(self, received: bytes, question: Question) -> tuple[bytes | None, bytes]:
        start = -1
        while (start := received.find(question.unit, start + 1)) >= 0:
            for size in (5 + question.reply_bytes, 5):
                frame = received[start : start + size]
                whole = len(frame) == size and question.answered_by(frame[1:-2])
                if whole and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                    return frame[1:-2], b""
        return None, received[-512:]


def framing_for(kind: DeviceType) -> Framing:
    if kind in ("modbus-rtu", "modbus-rtu-over-tcp"):
        return Rtu()
    return Delimited((FramerSocket if kind == "modbus-tcp" else FramerAscii)(DecodePDU(False)))
