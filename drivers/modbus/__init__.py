"""Speaks Modbus over TCP and serial lines, and SunSpec on top of it.

The units at one address share a `Link`, which takes their requests in order of urgency (`arbitration.py`). A
driver merges its points into few reads (`blocks.py`). A SunSpec driver first finds where its models are.
"""
