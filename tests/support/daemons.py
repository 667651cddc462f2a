"""A real daemon process, with ptys for ports and a subscriber on its bus."""

import os
import subprocess
import sys
import time
import tty
from contextlib import ExitStack

import msgpack
import zmq

from sim.demo import free_address
from sim.sensors import nmea_epoch
from tests.support.surveys import lon_lat, write_survey

PATIENCE_S = 180  # a cold start compiles; nothing here measures time


class LiveDaemon(ExitStack):
    def __init__(self, folder, **changes):
        super().__init__()
        self.folder, self.address, self.masters, self.heard = folder, free_address(), {}, []
        for name in ("gps", "magnetometer"):
            self.plug(name)
        ports = {name: {"port": f"{name}.pty"} for name in self.masters}
        changes["bus"] = {"publish": self.address, "control": free_address()} | changes.get("bus", {})
        self.survey = write_survey(folder, **ports | {"journal": {"dir": "journal"}} | changes)
        self.socket = self.enter_context(self.enter_context(zmq.Context()).socket(zmq.SUB))
        self.socket.linger = 0
        self.socket.subscribe("")
        self.socket.connect(self.address)
        self.callback(lambda: [os.close(master) for master in self.masters.values()])
        self.utc_s = 0.0

    def plug(self, name):
        self.masters[name], slave = os.openpty()
        tty.setraw(slave)
        (self.folder / f"{name}.pty").symlink_to(os.ttyname(slave))
        self.callback(os.close, slave)

    def unplug(self, name):
        (self.folder / f"{name}.pty").unlink()
        os.close(self.masters.pop(name))

    def spawn(self, prelude=None):
        """`prelude` is Python for the daemon's process to run first, by which a fault can be put into it."""
        program = ["-c", f"{prelude}\nfrom guidance.cli import main\nraise SystemExit(main())"]
        self.process = subprocess.Popen(
            [sys.executable, *(program if prelude else ["-m", "guidance"]), "run", self.survey]
        )
        self.callback(self.process.wait)
        self.callback(self.process.kill)

    def start(self, prelude=None):
        self.spawn(prelude)
        return self.until("status", lambda body: body["fixes"] == 0)

    def workers(self):
        listed = subprocess.run(["ps", "-A", "-o", "ppid=,pid="], capture_output=True, text=True).stdout
        return [int(line.split()[1]) for line in listed.splitlines() if int(line.split()[0]) == self.process.pid]

    def sense(self, place_m=(40, 40), gps=True, magnetometer=True, field_nt=50_010):
        self.utc_s = time.monotonic() % 86_400
        if magnetometer:
            os.write(self.masters["magnetometer"], b"$ %.3f,1200\r\n" % field_nt)
        if gps:
            os.write(self.masters["gps"], nmea_epoch(self.utc_s, *lon_lat(place_m)[0]))

    def until(self, topic, holds=lambda body: True, meanwhile=lambda: None):
        """The first message of a topic for which `holds`, calling `meanwhile` twenty times a second."""
        give_up_s, due_s = time.monotonic() + PATIENCE_S, 0.0
        while (now_s := time.monotonic()) < give_up_s:
            if now_s >= due_s:
                due_s = now_s + 0.05
                meanwhile()
            if self.socket.poll(20):
                (frame,) = self.socket.recv_multipart()
                name, packed = frame.split(b" ", 1)
                self.heard.append((name.decode(), msgpack.unpackb(packed)))
                if name.decode() == topic and holds(self.heard[-1][1]):
                    return self.heard[-1][1]
            else:
                assert self.process.poll() is None, "the daemon has stopped"
        raise AssertionError(f"no such {topic}; the last messages were {self.heard[-3:]}")

    def state(self, wanted, **sensing):
        return self.until("steer", lambda body: body["state"] == wanted, lambda: self.sense(**sensing))
