"""A TCP connection that carries PDUs, and knows nothing of what they mean."""
import contextlib
import ctypes
import socket
import struct
import time

from .pdu import HEADER_SIZE, Pdu, digest
from .waiting import PATIENCE

SO_ATTACH_FILTER = 26
BPF_RETURN = 0x06


class Closed(ConnectionError):
    """The target has closed the connection."""


class Connection:
    def __init__(self, address):
        self.socket = socket.create_connection(address, timeout=PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.header_digest = self.data_digest = False
        self.piece_size = None  # When set, bytes leave in TCP segments of this size.
        self._unread = bytearray()
        self._batch = None

    def encode(self, pdu):
        return pdu.encode(self.header_digest, self.data_digest)

    def send(self, pdu):
        self.send_bytes(self.encode(pdu))

    def send_bytes(self, raw):
        if self._batch is not None:
            self._batch += raw
            return
        self.socket.settimeout(PATIENCE)
        size = self.piece_size or len(raw) or 1
        try:
            for start in range(0, len(raw), size):
                self.socket.sendall(raw[start:start + size])
                if self.piece_size:
                    time.sleep(0.001)
        except ConnectionError as error:
            raise Closed() from error

    @contextlib.contextmanager
    def batch(self):
        """Whatever is sent inside the block leaves in one write, at its end."""
        self._batch = bytearray()
        try:
            yield
        finally:
            raw, self._batch = self._batch, None
        self.send_bytes(raw)

    def receive(self, timeout=PATIENCE):
        """The next PDU. Raises Closed or TimeoutError; a timeout loses no bytes."""
        self.socket.settimeout(max(timeout, 0.001))
        pdu = Pdu(0)
        pdu.header[:] = self._peek(0, HEADER_SIZE)
        header, end = self._segment(0, HEADER_SIZE + 4 * pdu.ahs_words, self.header_digest)
        length = pdu.data_length
        data, end = self._segment(end, length + -length % 4, self.data_digest and length > 0)
        assert not any(data[length:]), "the padding is not zero"
        pdu.ahs, pdu.data = header[HEADER_SIZE:], data[:length]
        del self._unread[:end]
        return pdu

    def _segment(self, start, length, has_digest):
        segment, end = self._peek(start, length), start + length
        if has_digest:
            assert self._peek(end, 4) == digest(segment), "the target sent a wrong digest"
        return segment, end + 4 * has_digest

    def _peek(self, start, length):
        while len(self._unread) < start + length:
            try:
                more = self.socket.recv(1 << 18)
            except ConnectionError as error:
                raise Closed() from error
            if not more:
                raise Closed()
            self._unread += more
        return bytes(self._unread[start:start + length])

    def wait_closed(self, timeout=PATIENCE):
        """Waits for the target to close the connection, and returns the PDUs that came first."""
        last = []
        with contextlib.suppress(Closed):
            while True:
                last.append(self.receive(timeout))
        return last

    def close(self):
        self.socket.close()

    def reset(self):
        """Closes with a TCP reset, as a host that has rebooted does."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def go_silent(self):
        """Ignores every packet from now on, as a host without power does."""
        drop_all = ctypes.create_string_buffer(struct.pack("HBBI", BPF_RETURN, 0, 0, 0))
        self.socket.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER,
                               struct.pack("HP", 1, ctypes.addressof(drop_all)))
