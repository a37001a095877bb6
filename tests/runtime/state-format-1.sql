-- A state as format 1 stores it. Every later version must open this whole, so it is never edited.
PRAGMA user_version=1;
CREATE TABLE memo (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE history (step_s INTEGER, time_s INTEGER, json TEXT NOT NULL, PRIMARY KEY (step_s, time_s));
CREATE TABLE journal (kind TEXT, time_s REAL, subject TEXT, json TEXT NOT NULL);
CREATE INDEX journal_by_time ON journal (kind, time_s);
INSERT INTO memo VALUES ('ledger', '{"time_s":1705312800.0,
  "units":{"chp":{"running":true,"for_s":1800.0,"day":738900,"starts":1}},
  "stays":{"park.1":{"id":"park.1@1705309200","arrival_s":1705309200.0,"departure_s":1705338000.0,
    "wanted_kwh":12.0,"delivered_kwh":4.0,"capacity_kwh":null,"arrival_soc":null,"session":null,
    "booking":null,"set_by_operator":false}},
  "used_bookings":{},"shift_owed_kwh":{"hall":2.5},"cycle_started_s":{},"peaks_kw":{"2024-01":61.5},
  "step_start_s":1705312800.0,"step_import_kwh":0.0,"islanded":false,
  "overrides":[{"device":"battery","point":"setpoint_kw","value":-20.0,"until_s":1705316400.0}],
  "tallies":{},"paused_until_s":null}');
INSERT INTO memo VALUES ('commitments', '{"events":[{"id":"a","source":"operator","start_s":1705320000.0,
  "end_s":1705323600.0,"import_max_kw":40.0,"export_max_kw":null,"import_price":null,"export_price":null,
  "shed_share":null,"baseline_kw":null}],
  "deliveries":[{"start_s":1705320000.0,"end_s":1705323600.0,"kw":3.0,"price":0.2}]}');
INSERT INTO memo VALUES ('schedule', '{"starts_s":[1705312800.0,1705313700.0],"power_kw":[12.0,-3.0],"end_s":1705314600.0}');
INSERT INTO history VALUES (900, 1705311900, '{"hall":{"power_kw":-30.0,"shifted_kw":-1.5,"natural_kw":31.5}}');
INSERT INTO journal VALUES ('setpoint', 1705312800.0, 'battery', '{"point":"setpoint_kw","value":-20.0,"reason":"override"}');
INSERT INTO journal VALUES ('session', 1705305600.0, 'park', '{"id":"park.2@1705284000","arrival_s":1705284000.0,
  "departure_s":1705312800.0,"wanted_kwh":20.0,"delivered_kwh":9.0,"capacity_kwh":null,"arrival_soc":null,
  "session":null,"booking":null,"set_by_operator":false}');
