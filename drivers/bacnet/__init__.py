"""Polls and steers BACnet/IP devices, through bacpypes3.

emsd is a client that knows each device's address, so it neither broadcasts nor listens on BACnet's own port.
Setpoints are commanded at one priority, and relinquished on release.
Only `settings.py` loads without the extra.
"""
