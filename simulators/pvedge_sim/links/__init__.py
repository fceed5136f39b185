"""The wire: sockets, pseudo-terminals and serial ports, Modbus framing and link faults."""
