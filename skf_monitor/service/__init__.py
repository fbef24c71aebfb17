"""The live service: readings from MQTT, through the monitor, into the store, and alerts to operators."""
