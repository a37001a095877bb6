"""Modbus over TCP and serial lines, and SunSpec on top of it."""
