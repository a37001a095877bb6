"""The links that a site asks for. One that it does not use is not even imported."""

from controller.integrations.link import Link, load_memo, remember
from controller.runtime.daemon import Service
from controller.site.model import Site


def links_of(site: Site) -> list[Service]:
    links: list[Service] = [_StaleEventCleanup("leftovers")]
    if site.alarms.webhook:
        from controller.integrations.webhooks import WebhookLink

        links.append(WebhookLink(site.alarms.webhook))
    if site.alarms.heartbeat:
        from controller.integrations.webhooks import HeartbeatLink

        links.append(HeartbeatLink(site.alarms.heartbeat))
    if site.mqtt:
        from controller.integrations.mqtt.broker import BrokerLink

        links.append(BrokerLink(site.mqtt))
    if site.modbus_server:
        from controller.integrations.modbus.link import ModbusLink

        links.append(ModbusLink(site.modbus_server))
    if site.events.openadr:
        from controller.integrations.openadr.ven import VenLink

        links.append(VenLink(site.events.openadr))
    return links


class _StaleEventCleanup(Link):
    """Ends the events and commands of a source that has left the site file, since it cannot cancel them."""

    async def open(self) -> None:
        sources = self.daemon.site.events
        for source, is_used in (("openadr", sources.openadr), ("mqtt", sources.mqtt)):
            if not is_used:
                self.daemon.actions.set_events(source, [], "the site file")
                if load_memo(self.daemon, f"events:{source}"):
                    remember(self.daemon, f"events:{source}", {})
        server, kept = self.daemon.site.modbus_server, self.daemon.mpc.persistent
        if not (server and server.writable) and (kept.events or kept.overrides or kept.paused_until_s):
            from controller.integrations.modbus.commands import lift_all

            lift_all(self.daemon, "the site file")
