import array
import errno
import fcntl
import os
import queue
import socket
import subprocess
import sys
import termios
import time

import pytest
import serial

from drivers import silence
from drivers.ports import Chunk, PortChange, PortReader, cause_of, check_url

TIOCGEXCL = 0x80045440
ASYNC_LOW_LATENCY = 0x2000


@pytest.fixture
def listen():
    readers = []

    def start(url, **options):
        heard = queue.Queue()
        readers.append(PortReader("gps", str(url), 9600, heard.put, **options))
        readers[-1].start()
        return heard

    yield start
    for reader in readers:
        reader.stop()


@pytest.fixture
def pty():
    """The master's descriptor, the slave's, and the slave's path."""
    master, slave = os.openpty()
    yield master, slave, os.ttyname(slave)
    os.close(master)
    os.close(slave)


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(10)
        yield listening, f"socket://127.0.0.1:{listening.getsockname()[1]}"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(silence, "LEAST_SILENCE_S", 0.3)
    monkeypatch.setattr(silence, "MOST_SILENCE_S", 0.6)


def is_exclusive(descriptor):
    return any(fcntl.ioctl(descriptor, TIOCGEXCL, bytes(4)))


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


def test_a_connection_that_falls_silent_is_made_again_and_only_a_failure_is_a_change(listen, server, impatient):
    listening, url = server
    heard = listen(url)
    with listening.accept()[0], listening.accept()[0], listening.accept()[0]:  # none is ever closed or written to
        assert [item.problem for item in heard.queue] == [None]
    heard.get()
    with listening.accept()[0] as connection:
        while not any(isinstance(item, Chunk) for item in list(heard.queue)):
            connection.sendall(b"x")
            time.sleep(0.02)
        assert next_change(heard, is_open=True)  # before the bytes, so that a decoder drops its half line
        assert next_bytes(heard, 1)
        listening.close()
        assert next_change(heard, is_open=False).problem == f"{url}: Connection refused"


def test_a_server_that_hangs_up_at_once_is_one_fault(listen, server):
    listening, url = server
    heard = listen(url)
    for _ in range(4):
        listening.accept()[0].close()
    assert [item.problem for item in heard.queue] == [None, f"{url}: disconnected"]


@pytest.mark.parametrize("every_s", [0.1, 4, 10])
def test_a_slow_sensor_is_soon_left_connected(every_s):
    watch = silence.ConnectionSilence()
    watch.note_opened(0.0)
    given_up_s = []
    for now_s in [every_s * count for count in range(1, 40)]:
        while watch.due_s < now_s:
            given_up_s.append(watch.due_s)
            watch.note_given_up()
            watch.note_opened(watch.due_s)
        watch.note_bytes(now_s)
    assert max(given_up_s, default=0) <= (20 if every_s > 5 else 0)
    assert watch.due_s - now_s == pytest.approx(max(5, 1.5 * every_s))


def test_a_device_that_falls_silent_is_opened_once_more(listen, pty, impatient, monkeypatch):
    master, _, path = pty
    opened = queue.Queue()
    usual_open = serial.Serial.open
    monkeypatch.setattr(serial.Serial, "open", lambda port: opened.put(usual_open(port)))
    heard = listen(path)
    os.write(master, b"x")
    assert next_bytes(heard, 1) == b"x"
    for _ in range(2):
        opened.get(timeout=10)
    with pytest.raises(queue.Empty):
        opened.get(timeout=1)
    assert heard.empty()


def test_a_name_that_comes_to_mean_another_device_is_followed(listen, pty, tmp_path):
    link = tmp_path / "gps"
    link.symlink_to(pty[2])
    heard = listen(link)
    master, slave = os.openpty()
    link.unlink()
    link.symlink_to(os.ttyname(slave))
    assert "replaced" in next_change(heard, is_open=False).problem
    next_change(heard, is_open=True)
    os.write(master, b"new")
    assert next_bytes(heard, 3) == b"new"
    os.close(master)
    os.close(slave)


def test_a_device_is_exclusive_while_it_is_read_unless_the_steering_goes_out_on_it(pty, tmp_path, monkeypatch):
    _, slave, path = pty
    monkeypatch.setattr("drivers.serial_device._PTY_FOLDER", "/nowhere")  # so that the pty passes for a real device
    (tmp_path / "alias").symlink_to(path)
    for output_port, is_kept in ((None, True), ("tcp://127.0.0.1:1", True), (str(tmp_path / "alias"), False)):
        reader = PortReader("gps", path, 9600, lambda item: None, output_port=output_port)
        reader.start()
        assert is_exclusive(slave) == is_kept
        reader.stop()
        assert not is_exclusive(slave)


def test_a_pty_can_be_opened_again_after_its_unprivileged_reader_was_killed(pty):
    _, slave, path = pty
    os.fchmod(slave, 0o666)
    program = f"""
import os
from drivers.ports import open_port
if os.getuid() == 0:
    os.setuid(65534)
port = open_port({path!r}, 9600)
os._exit(0)
"""
    for _ in range(2):
        subprocess.run([sys.executable, "-c", program], check=True)


def test_settings_that_another_program_changes_are_reported_and_put_back(listen, pty):
    _, slave, path = pty
    heard = listen(path)
    settings = termios.tcgetattr(slave)
    termios.tcsetattr(slave, termios.TCSANOW, [*settings[:4], termios.B4800, termios.B4800, settings[6]])
    assert "another program has changed its settings" in next_change(heard, is_open=False).problem
    next_change(heard, is_open=True)
    assert termios.tcgetattr(slave) == settings


def test_an_adapter_is_asked_for_low_latency(listen, pty, monkeypatch):
    flags = []
    usual_ioctl = fcntl.ioctl

    def ioctl(descriptor, request, *arguments):  # a pty has no such flags, so this stands in for an adapter's driver
        if request == termios.TIOCSSERIAL:
            flags.append(array.array("i", arguments[0])[4])
        is_serial = request in (termios.TIOCGSERIAL, termios.TIOCSSERIAL)
        return 0 if is_serial else usual_ioctl(descriptor, request, *arguments)

    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    next_change(listen(pty[2]), is_open=True)
    assert flags == [ASYNC_LOW_LATENCY]


def test_a_udp_port_is_shared_and_both_programs_hear_a_broadcast(listen):
    with socket.socket(type=socket.SOCK_DGRAM) as plotter, socket.socket(type=socket.SOCK_DGRAM) as sender:
        plotter.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        plotter.bind(("127.255.255.255", 0))  # the loopback's broadcast address
        plotter.settimeout(10)
        heard = listen("udp://{}:{}".format(*plotter.getsockname()))
        assert heard.get(timeout=10).problem is None
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sender.sendto(b"both", plotter.getsockname())
        assert next_bytes(heard, 4) == plotter.recv(4) == b"both"


@pytest.mark.parametrize("scheme", ["udp", "socket", "gpsd"])
def test_a_host_name_that_cannot_be_looked_up_is_called_that(listen, monkeypatch, scheme):
    def getaddrinfo(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    url = f"{scheme}://receiver.invalid:4001"
    problem = next_change(listen(url), is_open=False).problem
    assert problem == f"{url}: the host's name cannot be looked up (Name or service not known)"
