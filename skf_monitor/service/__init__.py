"""The live service: site file, MQTT, payloads and the SQLite store."""
