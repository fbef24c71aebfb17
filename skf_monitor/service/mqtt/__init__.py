"""MQTT: the connection, topics, delivery of alerts, and playing records to a broker."""
