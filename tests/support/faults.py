"""What should come of each fault that the simulator can inject."""

OUTCOMES = [  # the kind, its sensor, the source of the fault event, words in it, and whether guidance holds
    ("unplug", "gps", "gps", "disconnected", True),
    ("unplug", "magnetometer", "magnetometer", "disconnected", True),
    ("wrong-baud", "gps", "gps", "baud rate", True),
    ("wrong-baud", "magnetometer", "magnetometer", "baud", True),
    ("endless-line", "gps", "gps", "no NMEA", True),
    ("endless-line", "magnetometer", "magnetometer", "no whole line", True),
    ("frozen", "gps", "gps", "repeats an old fix", True),
    ("frozen", "magnetometer", "magnetometer", "frozen", True),
    ("lost-fix", None, "gps", "lost the sky", True),
    ("jump", None, "gps", "jumped", True),
    ("dead-zone", None, "magnetometer", "no usable", True),
    ("rtk-loss", None, "rtk", "fallen to autonomous", False),
    ("garbage", "gps", None, "", False),
    ("garbage", "magnetometer", None, "", False),
    ("midnight", None, None, "", False),
    ("leap-second", None, None, "", False),
    ("week-rollover", None, None, "", False),
    ("clock-step", None, None, "", False),
]
