"""Victron MPPT charge controllers, which send a VE.Direct text block every second."""

import re
import time

from pvedge.devices.device import Device, Driver
from pvedge.devices.errors import NoReplyError
from pvedge.devices.link import printable
from pvedge.measurement import OperatingPoint

_BLOCK_END = re.compile(rb"\r\nChecksum\t(.)", re.DOTALL)
_HEX_MESSAGE = re.compile(rb":[0-9A-Fa-f]*\r?\n")
_MAX_HEARD_BYTES = 4096
_OFF, _TRACKING = "0", "2"
_FAULT, _BULK = "2", "3"


class Victron(Device):
    """Listens only."""

    def _identify(self) -> str:
        fields = self._next_block()
        product, serial, firmware = (fields.get(label, "?") for label in ("PID", "SER#", "FW"))
        return f"Victron MPPT {product}, serial {serial}, firmware {firmware}"

    def _operating_point(self, channel: int) -> OperatingPoint | None:
        fields = self._next_block()
        if not (fields["VPV"].isdigit() and fields["PPV"].isdigit()):
            return None
        voltage_v, stage = float(fields["VPV"]) / 1000, fields.get("CS")
        tracker = fields.get("MPPT", _TRACKING if stage == _BULK else None)
        if not voltage_v or stage == _OFF or (tracker == _OFF and stage != _FAULT):
            return None
        return OperatingPoint(
            voltage_v=voltage_v,
            current_a=float(fields["PPV"]) / voltage_v,
            curtailed=tracker != _TRACKING,
        )

    def _next_block(self) -> dict[str, str]:
        """The next whole block. Those that piled up since the last call are stale."""
        heard, any_heard = b"", False
        with self._link.turn(self.settings.timeout_s, self.settings.gap_s):
            deadline_s = time.monotonic() + self.settings.timeout_s
            while received := self._link.receive(deadline_s):
                heard, any_heard = heard[-_MAX_HEARD_BYTES:] + received, True
                while end := _BLOCK_END.search(heard):
                    block, heard = heard[: end.end()], heard[end.end() :]
                    fields = parse_block(block)
                    if "VPV" in fields and "PPV" in fields:
                        return fields
            lack = "no intact block with panel values" if any_heard else "nothing"
            raise NoReplyError(f"heard {lack} on {self.link} in {self.settings.timeout_s:g} s")


def parse_block(block: bytes) -> dict[str, str]:
    """The fields of a block that ends with its checksum byte; none if the sum is wrong."""
    # The checksum can be any byte, so it is kept out of the search for HEX messages.
    text = _HEX_MESSAGE.sub(b"", block[:-1])
    _, opening, lines = text.partition(b"\r\n")
    if sum(opening + lines + block[-1:]) % 256:
        return {}
    fields = (line.partition(b"\t") for line in lines.split(b"\r\n")[:-1])
    return {printable(label): printable(value) for label, _, value in fields}


DRIVER = Driver(
    name="victron",
    description="Victron MPPT charge controller, over VE.Direct",
    source="two public drivers and a published capture",
    build=Victron,
    transport="stream",
    can_read=True,
    recognisable=True,
    defaults={"baudrate": 19200, "timeout_s": 4.0},
)
