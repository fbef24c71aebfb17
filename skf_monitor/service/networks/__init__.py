"""Geodetic networks whose epochs arrive over MQTT. Each epoch is stored at once, and compared in its own time."""
