"""Stands between a client and a test's server, to make the target seem to misbehave."""
import contextlib
import select
import socket
import threading

from .pdu import padded

HEADER, SCSI_COMMAND, TASK_MANAGEMENT, CDB = 48, 0x01, 0x02, slice(32, 48)
NO_SUCH_FUNCTION = 0xFF
PASS, CUT, SWALLOW = "pass", "cut", "swallow"


def read_pdu(source):
    header = source.recv(HEADER, socket.MSG_WAITALL)
    if len(header) < HEADER:
        raise ConnectionError
    length = len(padded(bytes(int.from_bytes(header[5:8], "big"))))
    return bytearray(header + (source.recv(length, socket.MSG_WAITALL) if length else b""))


class Relay:
    """`judge(cdb)` sees each command, and may return CUT, SWALLOW or another CDB to send."""

    def __init__(self, server, judge, port=1):
        self.portal, self.judge, self.open = server.portals[port - 1], judge, True
        self.refuses_functions = False  # Of task management.
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"iscsi://127.0.0.1:{self.listener.getsockname()[1]}/{server.target}/0"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                threading.Thread(target=self._carry, args=[client], daemon=True).start()

    def _carry(self, client):
        with contextlib.suppress(OSError), client, socket.create_connection(self.portal) as target:
            for end in (client, target):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self.open:
                if client in select.select([client, target], [], [])[0]:
                    target.sendall(self._judged(read_pdu(client)))
                else:
                    client.sendall(read_pdu(target))

    def _judged(self, pdu):
        if self.refuses_functions and pdu[0] & 0x3F == TASK_MANAGEMENT:
            pdu[1] = NO_SUCH_FUNCTION
        verdict = self.judge(bytes(pdu[CDB])) if pdu[0] & 0x3F == SCSI_COMMAND else PASS
        if verdict == CUT:
            raise ConnectionError
        if isinstance(verdict, bytes):
            pdu[CDB] = verdict.ljust(16, b"\0")
        return b"" if verdict == SWALLOW else pdu
