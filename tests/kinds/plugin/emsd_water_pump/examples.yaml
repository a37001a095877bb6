water_pump:
  assets:
    subject:
      type: water_pump
      max_kw: 20
      kwh_per_m3: 0.5
      capacity_m3: 100
      min_m3: 20
      max_m3: 90
      initial_m3: 40
      draw_m3_per_h: 15
      price_per_m3: 0.02
