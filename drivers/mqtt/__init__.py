"""MQTT: a broker connection, and devices that speak through one."""
