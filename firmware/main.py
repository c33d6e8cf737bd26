# Longline's loader. It is compiled at every wake, so it stays short. Flashing replaces it after
# the firmware, so every version of it has to start every version of `ports.boot.run`.
import json
import sys
import time

import machine
import micropython


def run(cold: bool) -> None:
    watchdog = machine.WDT(timeout=8000)  # an RP2040 allows 8,388 at most
    bridge = False
    try:
        with open("/longline/config.json") as source:
            config = json.load(source)
        bridge = config["port"]["bridge"]
        sys.path.insert(0, "/longline/" + config["port"]["firmware"])
        from longline_node.ports import boot

        boot.run(config, watchdog, cold)
    except BaseException as error:
        sys.print_exception(error)
        with open("/longline/crash.txt", "a") as log:
            if log.seek(0, 2) < 1000:  # a crash at every wake must not wear the flash out
                sys.print_exception(error, log)
    finally:
        if not bridge:
            if sys.platform == "esp32":
                machine.deepsleep(600_000)
            for _ in range(100):
                watchdog.feed()
                machine.lightsleep(6000)
        machine.reset()


try:
    cold = machine.reset_cause() != getattr(machine, "DEEPSLEEP_RESET", None)
    if cold:
        print("longline: Ctrl-C within 5 s for maintenance")
        time.sleep_ms(5000)
    # The watchdog cannot be stopped and would cut a copy short, so from here Ctrl-C is plain data.
    micropython.kbd_intr(-1)
except KeyboardInterrupt:
    micropython.kbd_intr(-1)
    # Noise must not leave the board at the REPL. The soft reset of mpremote cancels this timer.
    rescue = machine.Timer(0 if sys.platform == "esp32" else -1)
    rescue.init(mode=machine.Timer.ONE_SHOT, period=30_000, callback=lambda _: machine.reset())
    print("longline: restarting in 30 s; rescue.deinit() to stay")
else:
    run(cold)
