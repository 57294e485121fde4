"""MQTT: the connection to a broker, an embedded broker, and shopwatt's own topics and payloads."""
