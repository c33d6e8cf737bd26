"""Finding the bridges, losing them and finding them again."""

import os
import select
import socket
import threading
from contextlib import closing, suppress

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from daemon_helpers import alarms, wait_until
from longline.daemon import lookout, port
from longline_protocol.frame import LEFT, RIGHT


class SerialServer:
    """As ser2net: one client at a time on loopback, joined to a pseudo-terminal."""

    def __init__(self, path):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._terminal = os.open(path, os.O_RDWR | os.O_NOCTTY)
        self._clients, self._open = [], True
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def hang_up(self):
        self._clients[-1].shutdown(socket.SHUT_RDWR)

    def close(self):
        self._open = False
        self._thread.join()
        for end in (self._listener, *self._clients):
            end.close()
        os.close(self._terminal)

    def _serve(self):
        client = []
        while self._open:
            for ready in select.select([self._listener, self._terminal, *client], [], [], 0.05)[0]:
                if ready is self._listener:
                    client = [ready.accept()[0]]
                    self._clients += client
                elif ready == self._terminal:
                    data = os.read(ready, 4096)
                    with suppress(OSError, IndexError):
                        client[0].sendall(data)
                elif data := ready.recv(4096):
                    os.write(self._terminal, data)
                elif ready in client:
                    client = []


def test_a_path_is_waited_for_and_reopened_after_unplugging(line, caplog):
    for cable in line.cables.values():
        cable.unplug()
    with line.in_process():
        for _ in range(2):
            wait_until(lambda: caplog.text.count("is not there") == 2)
            caplog.clear()
            for cable in line.cables.values():
                cable.plug()
            line.attach()
            line.expect_readings()
            for cable in line.cables.values():
                cable.unplug()


def test_a_usb_serial_number_follows_the_board_to_a_new_device(line, monkeypatch, tmp_path):
    def plug_in_as(name):
        cable.unplug()
        cable.port = str(tmp_path / name)
        cable.plug()
        device = ListPortInfo(cable.port, skip_link_detection=True)
        device.vid, device.serial_number = 0x303A, "F4:12:FA"
        monkeypatch.setattr(list_ports, "comports", lambda: [device])

    cable = line.cables[LEFT]
    line.edit(cable.port, "id:F4:12:FA")
    plug_in_as("ttyACM0")
    with line.in_process():
        line.attach()
        line.expect_readings()
        plug_in_as("ttyACM1")
        line.attach(LEFT)
        line.expect_readings()
        assert alarms(line.db) == set()


def test_a_url_is_called_again_after_the_server_hangs_up(line):
    with closing(SerialServer(line.cables[LEFT].port)) as server:
        line.edit(line.cables[LEFT].port, server.url)
        with line.in_process():
            line.attach()
            line.expect_readings()
            server.hang_up()
            line.attach(LEFT)
            line.expect_readings()
            assert alarms(line.db) == set()


def test_swapped_ports_work_and_are_pointed_out(line, caplog):
    line.edit("\nleft_port", "\nother_port")
    line.edit("\nright_port", "\nleft_port")
    line.edit("\nother_port", "\nright_port")
    with line.in_process():
        line.attach()
        line.expect_readings()
    assert caplog.text.count("is the other end's port") == 2


def test_a_bridge_where_the_site_has_no_sink_is_not_driven(line, caplog):
    line.edit("\nright_m", "\n# right_m")
    line.edit("\nright_port", "\n# right_port")
    with line.in_process(line.cables[RIGHT].port):
        line.run(0.1)
        wait_until(lambda: "has the right bridge, but no sink stands there" in caplog.text)
        line.run(1)
    assert line.rig.heard is None  # nobody has given it the time


def test_boot_noise_between_beats_does_no_harm(line):
    with line.in_process():
        line.attach()
        for noise in (b"rst:0x5 (DEEPSLEEP_RESET)\r\n", b"\x03\xff\x00~~AAAA", b">>> " * 200):
            line.cables[LEFT].write(noise)
            line.run(1)
        line.expect_readings(within_slots=0)


def test_silence_raises_an_alarm_and_reopens_the_port(line, caplog):
    with line.in_process():
        line.attach()
        line.expect_readings()
        with pytest.MonkeyPatch.context() as patch:
            for module in (lookout, port):
                patch.setattr(module, "SILENCE_S", 0.3)
            wait_until(lambda: alarms(line.db) == {("no_bridge", None)})
            line.attach()
        assert "no bridge speaks on" in caplog.text
    for cable in line.cables.values():
        cable.plug()  # drops the greetings of the daemon that has gone
    with line.in_process():
        line.attach()
        line.expect_readings()
        assert alarms(line.db) == set()
