from mqtt_helpers import broker  # noqa: F401
