// The JSON of /api/explore (docs/exploring.md).

interface Finding {
  host?: string;
  unit_id: number;
  baud?: number;
  parity?: string;
  data_bits?: number;
  stop_bits?: number;
  framing: string;
  model?: string;
  identity?: string;
  serial_number?: number;
  module?: string;
  entry?: Entry;
}

interface Scan {
  state: "none" | "running" | "done" | "stopped" | "failed";
  started: string;
  range?: string;
  port?: number;
  bus?: string;
  device?: string;
  bus_entry?: Entry;
  done: number;
  total: number;
  left_s: number;
  trying: string;
  found: Finding[];
  notes: string[];
  error?: string;
}

/** Besides these, each type that begins at the register has its values by byte order. */
type Register = { address: number; hex: string; string: string } & Record<string, any>;

interface RawReading {
  ts: string;
  unit_id: number;
  table: string;
  address: number;
  values: (number | null)[];
  registers: Register[];
}
