"""The server side of pymodbus, in one form for its releases 3.0 (Debian 12) and 3.8 (Debian 13)."""
import logging

import pymodbus


class _Framer30:
    def __init__(self, framing):
        from pymodbus.factory import ServerDecoder
        from pymodbus.transaction import ModbusAsciiFramer, ModbusRtuFramer, ModbusSocketFramer
        kinds = {"tcp": ModbusSocketFramer, "rtu": ModbusRtuFramer, "ascii": ModbusAsciiFramer}
        self.framer = kinds[framing](ServerDecoder(), client=None)

    @staticmethod
    def crc(body):
        from pymodbus.utilities import computeCRC
        return computeCRC(body)

    def requests(self, data):
        """The requests that these bytes complete. Each has `unit_id`, and `written`: the values of a write."""
        decoded = []
        self.framer.processIncomingPacket(data, decoded.append, unit=[0], single=True)
        for pdu in decoded:
            pdu.written = [pdu.value] if pdu.function_code in (5, 6) else pdu.values if pdu.function_code in (
                15, 16) else []
        return decoded

    def reply(self, pdu, device, exception=None):
        """Carries the request out and gives the reply's frame, or gives that of an exception."""
        response = pdu.doException(exception) if exception else pdu.execute(device)
        response.transaction_id, response.unit_id = pdu.transaction_id, pdu.unit_id
        return self.framer.buildPacket(response)


class _Framer38:
    def __init__(self, framing):
        from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
        from pymodbus.pdu import DecodePDU
        self.framer = {"tcp": FramerSocket, "rtu": FramerRTU, "ascii": FramerAscii}[framing](DecodePDU(True))
        self.heard = b""

    @staticmethod
    def crc(body):
        from pymodbus.framer import FramerRTU
        return FramerRTU.compute_CRC(body)

    def requests(self, data):
        self.heard += data
        decoded = []
        while True:
            used, pdu = self.framer.processIncomingFrame(self.heard)
            self.heard = self.heard[used:]
            if not pdu:
                return decoded
            pdu.unit_id = pdu.dev_id
            pdu.written = pdu.bits or pdu.registers
            decoded.append(pdu)

    def reply(self, pdu, device, exception=None):
        from pymodbus.pdu import ExceptionResponse
        # It leaves the addresses of a read of bits unchecked.
        if pdu.function_code in (1, 2) and not device.validate(pdu.function_code, pdu.address, pdu.count):
            exception = exception or ExceptionResponse.ILLEGAL_ADDRESS
        if exception:
            response = ExceptionResponse(pdu.function_code, exception)
        else:
            try:
                pdu.update_datastore(_Awaitable(device)).send(None)
            except StopIteration as done:
                response = done.value
        response.transaction_id, response.dev_id = pdu.transaction_id, pdu.dev_id
        return self.framer.buildFrame(response)


class _Awaitable:
    """A Device with the coroutines that 3.8 calls. None of them waits."""

    def __init__(self, device):
        self.device, self.validate = device, device.validate

    async def async_getValues(self, *arguments):
        return self.device.getValues(*arguments)

    async def async_setValues(self, *arguments):
        self.device.setValues(*arguments)


Framer = _Framer30 if pymodbus.__version__.startswith("3.0.") else _Framer38

# pymodbus logs each exception reply as an error.
for _name in ("pymodbus.pdu", "pymodbus.logging"):
    logging.getLogger(_name).disabled = True
