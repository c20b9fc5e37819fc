-- A store as schema version 1 has it. Every later release must open it whole, so this file never changes.
PRAGMA page_size = 1024;
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA user_version = 1;
CREATE TABLE header (id INTEGER PRIMARY KEY, instance TEXT, epoch TEXT, totals_lost TEXT, seq_floor INTEGER,
  seq_ceiling INTEGER, clean INTEGER, dropped_events INTEGER, dropped_history INTEGER);
CREATE TABLE modules (name TEXT PRIMARY KEY, model TEXT, serial_number INTEGER) WITHOUT ROWID;
CREATE TABLE counters (module TEXT, point TEXT, total INTEGER, fraction REAL, base INTEGER, written INTEGER,
  rate_hz REAL, read_at_ms INTEGER, PRIMARY KEY (module, point)) WITHOUT ROWID;
CREATE TABLE pulses (module TEXT, point TEXT, old_pulse_ms INTEGER, pulse_ms INTEGER, owes_off INTEGER,
  started_ms INTEGER, PRIMARY KEY (module, point)) WITHOUT ROWID;
CREATE TABLE sequences (module TEXT PRIMARY KEY, seq INTEGER) WITHOUT ROWID;
CREATE TABLE notes (section TEXT, key TEXT, text TEXT, PRIMARY KEY (section, key));
CREATE TABLE outbox (id INTEGER PRIMARY KEY, is_history INTEGER, module TEXT, payload TEXT);
CREATE INDEX outbox_history ON outbox (id) WHERE is_history;
INSERT INTO header VALUES (1, '0123456789abcdef', '9f2c41d7', '', 0, 1000000, 1, 2, 3);
INSERT INTO modules VALUES ('pump', 'N7282P', 20417);
INSERT INTO counters VALUES ('pump', 'count1', 70211, 0.5, 4675, NULL, 3.0, 90000);
INSERT INTO pulses VALUES ('pump', 'do1', 20, 500, 1, 1769847300250);
INSERT INTO sequences VALUES ('pump', 812);
INSERT INTO notes VALUES ('section', 'key', 'text');
INSERT INTO outbox VALUES (40, 0, 'pump', '{"epoch":"9f2c41d7","seq":812}'), (41, 1, 'pump', '{"di1":true}');
