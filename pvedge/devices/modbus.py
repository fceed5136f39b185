"""Modbus requests to one unit on a link.

pymodbus builds and decodes the frames. Its clients are not used for the waiting: they hide why a
port failed, time out by the wall clock, and take a late RTU reply for the next request's answer.
"""

import itertools
import struct
import time
from collections.abc import Collection, Sequence

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from pvedge.devices.errors import DeviceError, NoReplyError, RefusedError
from pvedge.devices.link import Link
from pvedge.devices.settings import DeviceSettings

MAX_READ = 125
_ATTEMPTS = 3
_END_OF_FRAME_S = 0.1
_MAX_HEARD_BYTES = 2048
_READS = {3: ReadHoldingRegistersRequest, 4: ReadInputRegistersRequest}
_EXCEPTIONS = {
    1: "unsupported function",
    2: "no such register",
    3: "bad value",
    4: "device fault",
    6: "busy",
    7: "busy",
}
_GATEWAY_EXCEPTIONS = (10, 11)
_transactions = itertools.count()


class _DamagedReplyError(NoReplyError):
    """The unit answered, but the frame failed its check."""


class ModbusUnit:
    """One unit id on a link. Only the `writable` registers can be written."""

    def __init__(
        self, link: Link, settings: DeviceSettings, writable: Collection[int] = ()
    ) -> None:
        # Set by an answer and cleared by the device between operations. Silence is retried only
        # while it is set, so that a dead unit costs its neighbours a single time-out.
        self.awake = False
        self._link = link
        self._settings = settings
        self._writable = frozenset(writable)
        self._is_rtu = bool(settings.port or settings.rtu_over_tcp)
        self._framer = (FramerRTU if self._is_rtu else FramerSocket)(DecodePDU(is_server=False))
        self._unanswered: set[bytes] = set()

    def __str__(self) -> str:
        return f"unit {self._settings.unit} on {self._link.name}"

    def read(self, address: int, count: int, function: int = 3, limit: int = MAX_READ) -> bytes:
        """`count` registers as sent, high byte first, in requests of at most `limit`."""
        end = address + count
        if end > 0x10000:
            raise DeviceError(f"{self}: register {end - 1} is beyond the last Modbus address")
        return b"".join(
            self._read_once(start, min(limit, end - start), function)
            for start in range(address, end, limit)
        )

    def write(self, address: int, values: Sequence[int], function: int = 16) -> None:
        """Write registers. Never repeated, because a write may start a sweep."""
        if not self._writable.issuperset(range(address, address + len(values))):
            raise DeviceError(f"{self}: the driver may not write register 0x{address:04X}")
        kind = WriteSingleRegisterRequest if function == 6 else WriteMultipleRegistersRequest
        echo = struct.pack(">BHH", function, address, values[0] if function == 6 else len(values))
        self._exchange(kind(address=address, registers=list(values)), echo, len(echo))

    def _read_once(self, address: int, count: int, function: int) -> bytes:
        request = _READS[function](address=address, count=count)
        head, size = bytes([function, 2 * count]), 2 + 2 * count
        for _ in range(_ATTEMPTS - 1):
            try:
                return self._exchange(request, head, size)[2:]
            except NoReplyError as error:
                if not (self.awake or isinstance(error, _DamagedReplyError)):
                    raise
                self.awake = False
        return self._exchange(request, head, size)[2:]

    def _exchange(self, request: ModbusPDU, head: bytes, size: int) -> bytes:
        """Send the request and return the reply of `size` bytes that starts with `head`."""
        settings = self._settings
        request.dev_id = settings.unit
        request.transaction_id = next(_transactions) % 0xFFFF + 1
        frame = self._framer.buildFrame(request)
        wait_s = settings.timeout_s + (len(frame) + size) * self._link.byte_s
        with self._link.turn(settings.timeout_s, settings.gap_s):
            if self._is_rtu:
                reply = self._ask_rtu(frame, head, size, wait_s)
            else:
                reply = self._ask_tcp(frame, wait_s)
        if reply[0] & 0x80 and reply[1] in _GATEWAY_EXCEPTIONS:
            raise NoReplyError(f"the gateway got no reply from {self}")
        self.awake = True
        if reply[0] & 0x80:
            raise RefusedError(
                f"{self} refused function {request.function_code} at register "
                f"0x{request.address:04X}: {_EXCEPTIONS.get(reply[1], 'error')} "
                f"(exception {reply[1]})",
                busy=_EXCEPTIONS.get(reply[1]) == "busy",
            )
        if len(reply) != size or not reply.startswith(head):
            raise DeviceError(f"{self} sent a reply that does not fit the request")
        return reply

    def _ask_tcp(self, frame: bytes, wait_s: float) -> bytes:
        self._link.send(frame)
        transaction = frame[:4]
        deadline_s = time.monotonic() + wait_s
        heard = b""
        while received := self._link.receive(deadline_s):
            heard = heard[-_MAX_HEARD_BYTES:] + received
            if (start := heard.find(transaction)) >= 0:
                length, _, _, reply = self._framer.decode(heard[start:])
                # There is no checksum, but what follows a whole frame can only be another.
                if any(heard[start + length :][2:4]) and length:
                    raise _DamagedReplyError(f"damaged replies from {self}")
                if len(reply) >= 2:
                    return reply
        raise self._silence(heard)

    def _ask_rtu(self, frame: bytes, head: bytes, size: int, wait_s: float) -> bytes:
        # RTU has no transaction number. If a read of this shape went unanswered, the next reply may
        # be that one's: let the line fall quiet, and ask again.
        doubtful = head in self._unanswered and head[0] in _READS
        self._unanswered.add(head)
        self._link.send(frame)
        reply = self._await_rtu(head, size, wait_s)
        if doubtful:
            latest_s = time.monotonic() + _ATTEMPTS * wait_s
            while self._link.receive(min(time.monotonic() + wait_s, latest_s)):
                pass
            self._link.send(frame)
            reply = self._await_rtu(head, size, wait_s)
        self._unanswered.clear()
        return reply

    def _await_rtu(self, head: bytes, size: int, wait_s: float) -> bytes:
        unit = self._settings.unit
        deadline_s = time.monotonic() + wait_s
        heard, damaged = b"", False
        while received := self._link.receive(
            min(deadline_s, time.monotonic() + _END_OF_FRAME_S) if damaged else deadline_s
        ):
            heard = heard[-_MAX_HEARD_BYTES:] + received
            if reply := find_rtu_reply(heard, unit, head, size):
                return reply
            damaged = 0 <= heard.find(bytes([unit]) + head) <= len(heard) - size - 3
        if damaged:
            self._unanswered.discard(head)
            raise _DamagedReplyError(f"damaged replies from {self}; check wiring and termination")
        raise self._silence(heard)

    def _silence(self, heard: bytes) -> NoReplyError:
        if heard:
            return NoReplyError(
                f"no valid reply from {self}, only other bytes; check the serial settings, "
                "the wiring, and that no two devices share a unit id"
            )
        return NoReplyError(f"no reply from {self} within {self._settings.timeout_s:g} s")


def find_rtu_reply(heard: bytes, unit: int, head: bytes, size: int) -> bytes | None:
    """The first intact reply or exception from `unit` among other bytes."""
    # Some Sofar models mark every exception 0x90, whatever function was asked.
    shapes = ((head, size), (bytes([head[0] | 0x80]), 2), (b"\x90", 2))
    start = heard.find(unit)
    while start >= 0:
        for opening, length in shapes:
            end = start + 1 + length
            if heard.startswith(opening, start + 1) and end + 2 <= len(heard):
                crc = int.from_bytes(heard[end : end + 2])
                if FramerRTU.check_CRC(heard[start:end], crc):
                    return heard[start + 1 : end]
        start = heard.find(unit, start + 1)
    return None
