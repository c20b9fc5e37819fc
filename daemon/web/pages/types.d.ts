// The API's JSON (docs/console.md), and what the pages' parts ask of each other.

/** A whole number too large for JavaScript arrives as its digits. */
type Value = boolean | number | string | null;
type Reading = Record<string, Value>;

interface Point {
  name: string;
  kind: "di" | "do" | "value" | "counter" | "total" | "action" | "setting";
  type: "bool" | "number" | "string";
  label: string;
  unit: string;
  writable: boolean;
  min?: number;
  max?: number;
  pulse?: boolean;
  pulse_step_ms?: number;
  pulse_max_ms?: number;
  options?: string[];
  precision?: number;
  write_only?: boolean;
  guards?: Guards;
  derived?: Formula;
  triggers?: Trigger[];
  control?: Control;
  cover?: Cover;
}

interface Trigger {
  input: string;
  when: string;
  do: string;
  for_s?: number;
}

interface Control extends Partial<Record<"on_below" | "off_above" | "on_above" | "off_below", number>> {
  by: string;
  unless?: string;
  min_on_s: number;
  min_off_s: number;
}

/** A gate has `pulse`. */
interface Cover {
  pulse?: string;
  triggers?: Trigger[];
}

/** A point that a form may offer to a rule. */
interface RuleSource extends Named, Pick<Point, "name" | "kind" | "type"> {}

/** What a page needs in order to speak of a point. */
interface Named {
  label: string;
  unit: string;
  alarm: boolean;
  cover?: Cover;
}

type FormulaType = "rate" | "threshold" | "missing" | "hours" | "starts" | "sum";

/** It has one of the keys of FormulaType. */
interface Formula extends Partial<Record<Exclude<FormulaType, "sum">, string>> {
  sum?: string[];
  above?: number;
  below?: number;
  for_s?: number;
}

interface Guards {
  max_on_s?: number;
  failsafe?: { value: boolean; after_s: number };
  interlock?: string;
  interlock_ms?: number;
  gateway_pulse?: boolean;
  off_at_stop?: boolean;
}

type Pair = [number, number];

interface Line {
  from: Pair;
  to: Pair;
}

/** What a module's `points` may say about a number. */
interface NumberOptions {
  unit?: string;
  device_class?: string;
  precision?: number;
  scale?: number;
  offset?: number;
  factor?: number;
  range?: Line;
  valid?: Pair;
}

type OptionKey = keyof NumberOptions;

/** What holds while a module's `points` say nothing. */
interface ProfileOptions extends NumberOptions {
  unit: string;
  device_class: string;
  scale: number;
  offset: number;
  factor: number;
  debounce_ms: number;
  gestures?: { long_ms: number; double_ms: number };
}

interface Question {
  name: string;
  label: string;
  type: "number" | "positive" | "unit";
  /** A number without one must be given. */
  usual?: number;
}

/** By the names of the questions. */
type Answers = Record<string, any>;

interface Sensor {
  name: string;
  label: string;
  hint?: string;
  /** The options that it decides, also by leaving them out. */
  keys: OptionKey[];
  questions: Question[];
  fits(point: PointDetail): boolean;
  options(answers: Answers, point: PointDetail): NumberOptions;
  /** The way back. False if these are not the options of such a sensor. */
  answers(options: NumberOptions, point: PointDetail): Answers | false;
  /** The loop's current, where the point reads something else. */
  milliamps?(reading: number, answers: Answers, point: PointDetail): number;
}

/** A derived one has no `profile`, nor has one that a rule keeps. */
interface PointDetail extends Point {
  profile: ProfileOptions;
  device_class: string;
  scale: number;
  offset: number;
  enabled: boolean;
  invert: boolean;
  of_rule?: boolean;
  of_cover?: boolean;
}

interface GlancePoint extends Pick<Point, "name" | "kind" | "label" | "unit"> {
  value: Value;
  alarm?: boolean;
}

interface Glance extends Pick<ModuleSummary, "name" | "availability"> {
  points: GlancePoint[];
}

interface ModuleSummary {
  name: string;
  availability: "online" | "offline" | "connecting";
  address: string;
  unit_id: number;
  model?: string;
  serial_number?: number;
  bus?: string;
  error?: string;
  warnings?: string[];
}

interface ModuleEvent {
  ts: string;
  type: "input" | "counter_reset" | "counter_wrap" | "guard" | "button" | "total_jump" | "rule";
  point: string;
  value?: boolean | string | null;
  by?: string;
  rises?: number;
  falls?: number;
  late?: boolean;
  uncertain?: boolean;
  guard?: string;
  gesture?: "short" | "long" | "double";
  from?: number;
  to?: number;
}

interface Result {
  ok: boolean;
  ts?: string;
  error?: string;
  message?: string;
  confirmed?: Reading;
  sent?: Reading;
  warning?: string;
}

interface ModuleDetail extends ModuleSummary {
  poll_ms: number;
  info: { firmware: string | null; points: Point[] };
  identity?: { boot_loader: string; baud: number; unit_id: number };
  latches: string[];
  alarms: string[];
  off_in_ms: Record<string, number>;
  state: Reading | null;
  settings: Reading | null;
  events: ModuleEvent[];
  results: Result[];
  stats: { polls: number; poll_seconds: number; errors: Record<string, number> };
}

interface Trend {
  points: string[];
  samples: { age_ms: number; values: Value[] }[];
}

/** A value that held for a while, by Date.now(). */
interface Step {
  from: number;
  to: number;
  value: number;
}

interface Bridge {
  protocol: string;
  mode: string;
  address: string;
  clients: string[];
  error?: string;
}

interface Bus {
  name: string;
  device: string;
  line: string;
  open: boolean;
  error?: string;
  clients: string[];
  bridges: Bridge[];
  tx_bytes: number;
  rx_bytes: number;
  tx_frames: number;
  rx_frames: number;
  timeouts: number;
  bad_frames: number;
  dropped_clients: number;
  dropped_tx_bytes: number;
  dropped_rx_bytes: number;
}

interface ModbusServer {
  address: string;
  error?: string;
  writable: boolean;
  units: Record<string, string>;
  clients: string[];
  requests: Record<"answered" | "refused" | "offline" | "silent" | "busy", number>;
  writes: number;
  dropped_clients: number;
}

interface Frame {
  ts: string;
  direction: "tx" | "rx";
  hex: string;
}

interface Refusal {
  ts: string;
  host: string;
  reason: string;
  model?: string;
  serial_number?: number;
  entry?: string;
}

interface Gateway {
  version: string;
  started: string;
  modules_online: number;
  outbox_depth: number;
  dropped_events: number;
  dropped_history: number;
  problems: string[];
  has_token: boolean;
  can_write: boolean;
  can_configure: boolean;
  broker: { connected: boolean; url: string; error?: string };
  buses: Bus[];
  modbus_servers: ModbusServer[];
  refusals: Refusal[];
}

type EntryKind = "modules" | "buses";
/** A module or a bus, as the configuration has it. */
type Entry = Record<string, any>;

interface StoredEntry {
  file: string;
  editable: boolean;
  entry?: Entry;
  revision?: string;
}

interface Mistake {
  field: string;
  message: string;
}

interface ChangeResult {
  ok: boolean;
  error?: string;
  message?: string;
  mistakes?: Mistake[];
}

interface Model {
  model: string;
  manufacturer: string;
  points: Partial<Record<Point["kind"], number>>;
}

interface Adapter {
  path: string;
  device: string;
  bus?: string;
}

/** One key of an entry, in a form. */
interface Field {
  path: string;
  element: HTMLElement;
  control: HTMLElement;
  /** Undefined leaves the key out. Throws an Error that says what is wrong with what was typed. */
  read(): unknown;
  /** Puts a value in the place of what was typed. */
  fill(value: unknown): void;
  /** It is checked and shows its mistakes, but another field puts its value into the entry. */
  isPart?: boolean;
  showMistake(text: string): void;
}

type Tone = "good" | "bad" | "warn" | "idle";

/** A piece of the page that is made once and then kept up to date, so that focus and typing survive. */
interface Part<T> {
  element: HTMLElement;
  show(data: T): void;
  /** Of a plot: takes in what came before the page was opened. */
  recall?(earlier: Step[]): void;
}

interface View {
  title: string;
  element: HTMLElement;
  /** What to fetch for `show`, and how many milliseconds to rest between fetches. */
  path: string;
  period: number;
  /** Fetches what the view needs only once, before the first `show`. */
  prepare?(): Promise<void>;
  show(data: any, gateway: Gateway): void;
}

/** How a control reaches its module. */
interface Commander {
  /** Why nothing can be sent now, or "". */
  obstacle(): string;
  /** Resolves once the page shows what was read after the command. */
  send(point: string, value: unknown): Promise<Result>;
}
