import errno
import os
import queue
import socket

import pytest

from drivers.ports import Chunk, PortChange, PortReader, cause_of, check_url


@pytest.fixture
def listen():
    readers = []

    def start(url):
        heard = queue.Queue()
        readers.append(PortReader("gps", str(url), 9600, heard.put))
        readers[-1].start()
        return heard

    yield start
    for reader in readers:
        reader.stop()


def next_change(heard, is_open):
    while True:
        item = heard.get(timeout=10)
        if isinstance(item, PortChange) and (item.problem is None) == is_open:
            return item


def next_bytes(heard, count):
    data = b""
    while len(data) < count:
        item = heard.get(timeout=10)
        if isinstance(item, Chunk):
            data += item.data
    return data


def test_a_device_is_read_whenever_it_is_plugged_in(listen, tmp_path):
    link = tmp_path / "ttyUSB0"
    heard = listen(link)
    assert "No such file" in next_change(heard, is_open=False).problem
    for _ in range(2):
        master, slave = os.openpty()
        link.symlink_to(os.ttyname(slave))
        next_change(heard, is_open=True)
        os.write(master, bytes(range(256)))
        assert next_bytes(heard, 256) == bytes(range(256))
        link.unlink()
        os.close(master)
        os.close(slave)
        next_change(heard, is_open=False)


def test_a_socket_url_is_reconnected(listen):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        heard = listen(f"socket://127.0.0.1:{server.getsockname()[1]}")
        for text in (b"first", b"second"):
            with server.accept()[0] as connection:
                next_change(heard, is_open=True)
                connection.sendall(text)
                assert next_bytes(heard, len(text)) == text
            assert next_change(heard, is_open=False).problem.endswith(": disconnected")


def test_a_second_reader_is_refused_rather_than_stealing_bytes(listen):
    master, slave = os.openpty()
    next_change(listen(os.ttyname(slave)), is_open=True)
    assert "in use by another program" in next_change(listen(os.ttyname(slave)), is_open=False).problem
    os.close(master)
    os.close(slave)


def test_a_cause_comes_from_the_error_number_whatever_the_port_is_called(listen, tmp_path):
    assert next_change(listen(tmp_path / "disconnected"), is_open=False).problem.endswith("No such file or directory")
    assert cause_of(BlockingIOError(errno.EAGAIN, "full")) == os.strerror(errno.EAGAIN)  # not pyserial's lock


def test_an_unknown_kind_of_url_is_refused():
    with pytest.raises(ValueError, match="sokcet"):
        check_url("sokcet://127.0.0.1:1")
