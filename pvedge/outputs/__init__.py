"""MQTT, Home Assistant and InfluxDB."""
