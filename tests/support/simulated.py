"""Talk to the simulator byte by byte, without any of pvedge's drivers."""

import contextlib
import socket
import struct

from pymodbus.framer import FramerRTU

from pvedge_sim.scenario import Scenario
from pvedge_sim.server import serve

# The default module at its rated conditions, read without errors: its datasheet is the truth.
RATED = Scenario(
    weather={"irradiance_w_m2": 1000, "temperature_c": 25}, sensors={"quality": "exact"}
)
ISC_A, VOC_V, IMP_A, VMP_V = 9.4, 38.8, 8.78, 31.4
PATIENCE_S = 30


class Refused(Exception):
    def __init__(self, code):
        super().__init__(f"exception {code}")


def framed(body):
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def floats(registers):
    return struct.unpack(f">{len(registers) // 2}f", struct.pack(f">{len(registers)}H", *registers))


class Wire:
    """A raw connection, with just enough Modbus RTU."""

    def __init__(self, simulator):
        self.socket = socket.create_connection(simulator.address, PATIENCE_S)
        self.send = self.socket.sendall

    def take(self, count):
        data = b""
        while len(data) < count:
            more = self.socket.recv(count - len(data))
            assert more, "the simulator hung up"
            data += more
        return data

    def until(self, ending):
        data = b""
        while not data.endswith(ending):
            data += self.take(1)
        return data

    def is_quiet(self):
        self.socket.settimeout(0.15)
        try:
            self.socket.recv(1)
        except TimeoutError:
            return True
        finally:
            self.socket.settimeout(PATIENCE_S)
        return False

    def reply(self):
        head = self.take(3)
        frame = head + self.take(2 if head[1] & 0x80 else head[2] + 2 if head[1] < 5 else 5)
        assert frame == framed(frame[:-2])
        return frame

    def exchange(self, hex_frame):
        self.send(bytes.fromhex(hex_frame))
        return self.reply().hex(" ").upper()

    def ask(self, body):
        self.send(framed(body))
        frame = self.reply()
        if frame[1] & 0x80:
            raise Refused(frame[2])
        return frame

    def read(self, address, count=1, function=3, unit=1):
        frame = self.ask(struct.pack(">BBHH", unit, function, address, count))
        return list(struct.unpack(f">{count}H", frame[3:-2]))

    def write(self, address, data):
        data = struct.pack(">H", data) if isinstance(data, int) else data
        self.ask(struct.pack(">BBHHB", 1, 16, address, len(data) // 2, len(data)) + data)


@contextlib.contextmanager
def wired(device, *, scenario=RATED, clock="stepped", unit=1, also=None, recorded=None, **options):
    keys = {"scenario": scenario, "clock": clock, "unit": unit, "also": also, "recorded": recorded}
    with serve(device, rtu=True, options=options, **keys) as simulator:
        wire = Wire(simulator)
        with wire.socket:
            yield simulator, wire
