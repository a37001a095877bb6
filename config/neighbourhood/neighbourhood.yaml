# emsd market config/neighbourhood/neighbourhood.yaml
sites: [home-a.yaml, home-b.yaml, home-c.yaml]
fee_per_kwh: 0.01  # assumed
heat_network: {home-a: 4, home-b: 4, home-c: 4}  # published: the homes share heat; assumed: the kW

# emsd coordinate config/neighbourhood/neighbourhood.yaml
coordinator:
  mqtt: {host: 127.0.0.1}
  members: [home-a, home-b, home-c]
  timezone: Europe/London
  currency: GBP
