"""The Modbus master, which sends one request at a time and waits for its response.

Responses are matched to requests here, and not by pymodbus, because a late response must never
be taken for the response to the next request.
"""

import struct
import time
from dataclasses import dataclass

from forewarn_bridge.modbus.framing import EXCEPTION_FLAG, Framing, RequestFrame, TcpFraming
from forewarn_bridge.modbus.planning import RTU_SILENCE_CHARACTERS, Request
from forewarn_bridge.settings import Device, DeviceType
from forewarn_bridge.transports import transport_for

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
"""The Modbus function code that reads each table."""
_EXCEPTION_EXPLANATIONS = {
    1: "it does not have this table; try input for holding, or the reverse",
    2: "it has no such address; manuals count from 1, so try one lower",
    3: "it does not take this request; try a smaller max_registers, or one_per_request",
    4: "it reports a failure of its own",
    6: "it is busy; try a request_delay",
    10: "the gateway has no path to this unit; check the unit id",
    11: "the unit does not answer its gateway; check the unit id, its wiring and its baud rate",
}


@dataclass(frozen=True, slots=True)
class TimeoutSettings:
    """The limits that decide how long the master waits, and when it reconnects."""

    timeouts_before_reconnect: int = 3
    """After this many timeouts in a row, a TCP connection may be half open. It is reopened if
    nothing has arrived for `gateway_timeout_s` either."""
    gateway_timeout_s: float = 5.0
    """The timeout for a gateway that has sent a late exception. A gateway serves no other request
    while it waits for a missing unit, and often waits longer than the configured timeout. Giving
    up sooner would only queue more requests in the gateway."""
    max_wait_s: float = 60.0
    """Each late exception extends the wait for a response, but only up to this total."""
    pause_after_timeout_s: float = 0.05
    """Without transaction ids, the master pauses this long after a timeout, so that its next
    request does not collide with a late response."""
    discard_limit_periods: int = 3
    """A noisy line never falls silent, so discarding input stops after this many times the
    silence that is waited for, plus `discard_margin_s`."""
    discard_margin_s: float = 0.05
    """This leaves time to empty the input buffer when no silence is waited for."""


TIMEOUTS = TimeoutSettings()


class ModbusExceptionResponse(Exception):
    """An error raised when a device answers a request with a Modbus exception code."""

    def __init__(self, code: int) -> None:
        explanation = _EXCEPTION_EXPLANATIONS.get(code, "see its manual")
        super().__init__(f"Modbus exception {code}: {explanation}")
        self.code = code


class ModbusMaster:
    """The client end of one Modbus bus, which sends read requests and matches their responses."""

    def __init__(self, device: Device) -> None:
        """`device` may be any device on the bus, since they share their connection settings."""
        self._transport = transport_for(device)
        self._framing = _framing_for(device.type)
        self._transaction_id = self._timeouts_in_a_row = 0
        self._buffer = b""
        self._last_received_at = 0.0
        self._min_timeout_s = 0.0
        """Normally 0. A late exception sets it to `gateway_timeout_s`, until the next timeout."""
        self._timed_out_requests: dict[int, Request] = {}
        """Without transaction ids: for each unit id, a request whose response may still arrive."""

    @property
    def has_transaction_ids(self) -> bool:
        return self._framing.has_transaction_ids

    def read(self, device: Device, request: Request, timeout: float | None = None) -> bytes:
        """Sends the request, and returns the data bytes of the response.

        Raises `ModbusExceptionResponse` if the device refuses, and `OSError` if no response comes.
        """
        try:
            return self._connect_and_read(device, request, timeout or device.timeout)
        except TimeoutError:
            self._timeouts_in_a_row += 1
            self._min_timeout_s = 0.0
            if not self.has_transaction_ids:
                self._timed_out_requests.setdefault(device.unit, request)
                time.sleep(min(device.timeout, TIMEOUTS.pause_after_timeout_s))
            if self._may_be_half_open() and not device.serial:
                self.close()
            raise
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._transport.close()
        self._buffer, self._timeouts_in_a_row = b"", 0

    def _may_be_half_open(self) -> bool:
        is_silent = time.monotonic() - self._last_received_at > TIMEOUTS.gateway_timeout_s
        return is_silent and self._timeouts_in_a_row >= TIMEOUTS.timeouts_before_reconnect

    def _connect_and_read(self, device: Device, request: Request, timeout: float) -> bytes:
        is_new_connection = self._transport.open(timeout)
        if is_new_connection:
            time.sleep(device.connect_delay)
            self._last_received_at = time.monotonic()
        try:
            if timed_out_request := self._timed_out_requests.get(device.unit):
                # The request that timed out is sent again. The next response may belong to either
                # copy, so it is discarded, and so is any second response.
                self._exchange(device, timed_out_request, timeout)
                self._discard_input(silence_s=device.timeout)
                del self._timed_out_requests[device.unit]
            response = self._exchange(device, request, timeout)
        except (ConnectionResetError, BrokenPipeError):
            if is_new_connection:
                raise
            self.close()  # many devices drop a connection that has been idle
            return self._connect_and_read(device, request, timeout)
        if response[0] & EXCEPTION_FLAG:
            raise ModbusExceptionResponse(response[1])
        return response[2:]

    def _exchange(self, device: Device, request: Request, timeout: float) -> bytes:
        """Sends the request, and returns the PDU of its response."""
        self._transaction_id = self._transaction_id % 0xFFFF + 1
        pdu = struct.pack(">BHH", READ_FUNCTIONS[request.table], request.start, request.count)
        frame = RequestFrame(device.unit, self._transaction_id, pdu, request.response_bytes)
        if pause_s := max(device.request_delay, RTU_SILENCE_CHARACTERS * device.character_time_s):
            time.sleep(pause_s)
        if not self.has_transaction_ids:
            self._discard_input(silence_s=0)
        encoded = self._framing.encode(frame)
        self._transport.send(encoded)
        wait_s = max(timeout, self._min_timeout_s) + request.transmission_time_s(device)
        echo_bytes = len(encoded) if device.echo else 0
        return self._receive_response(device, frame, wait_s, echo_bytes)

    def _receive_response(
        self, device: Device, request: RequestFrame, wait_s: float, echo_bytes: int
    ) -> bytes:
        """Returns the PDU of the response, after skipping the adapter's echo of the request."""
        began = time.monotonic()
        deadline, received_bytes = began + wait_s, 0
        late_exceptions = self._framing.late_gateway_exceptions
        while (remaining_s := deadline - time.monotonic()) > 0 and (
            data := self._transport.receive(remaining_s)
        ):
            self._last_received_at = time.monotonic()
            self._buffer += data[max(echo_bytes - received_bytes, 0) :]
            received_bytes += len(data)
            response, self._buffer = self._framing.find_response(self._buffer, request)
            if self._framing.late_gateway_exceptions > late_exceptions:
                # The gateway has just given up on an earlier request, and only now starts this one.
                late_exceptions = self._framing.late_gateway_exceptions
                self._min_timeout_s = TIMEOUTS.gateway_timeout_s
                deadline = min(
                    self._last_received_at + self._min_timeout_s, began + TIMEOUTS.max_wait_s
                )
            if response:
                self._timeouts_in_a_row = 0
                return response
        is_garbled = received_bytes > echo_bytes and not self.has_transaction_ids
        raise TimeoutError(_explain_timeout(device, is_garbled))

    def _discard_input(self, silence_s: float) -> None:
        """Discards incoming bytes until none has arrived for `silence_s`."""
        self._buffer = b""
        limit_s = TIMEOUTS.discard_limit_periods * silence_s + TIMEOUTS.discard_margin_s
        deadline = time.monotonic() + limit_s
        while self._transport.receive(silence_s) and time.monotonic() < deadline:
            pass


def _framing_for(device_type: DeviceType) -> Framing:
    if device_type == "modbus-tcp":
        return TcpFraming()
    # Imported late, because pymodbus brings asyncio, and the two take 2.5 MB.
    from forewarn_bridge.modbus.serial_framing import AsciiFraming, RtuFraming

    is_rtu = device_type in ("modbus-rtu", "modbus-rtu-over-tcp")
    return RtuFraming() if is_rtu else AsciiFraming()


def _explain_timeout(device: Device, is_garbled: bool) -> str:
    if is_garbled:
        return "bytes came, but no valid reply; check the baud rate, parity, type and echo"
    wiring = ", the baud rate, the parity and the A and B wires" if device.serial else ""
    return f"no reply within {device.timeout:g} s; check the unit id ({device.unit}){wiring}"
