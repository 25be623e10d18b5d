import { dirname, resolve } from 'node:path';
import { nodeOf, parseEid } from '@caravan/bundle';
import {
  DocumentError,
  isMapping,
  parseYaml,
  readText,
  type YamlDocument,
} from '@caravan/documents';
import {
  checkConfig,
  configSchema,
  prometheusAddress,
  withoutBlanks,
  type Config,
} from '@caravan/platform';
import { UsageError } from '../exit.js';
import { readIdentity } from './data-folder.js';

const DEFAULT_ID = 'ipn:1.0';
const DEFAULT_LISTEN = ['tcpcl://127.0.0.1:0'];

export interface UpFlags {
  readonly config?: string;
  readonly id?: string;
  readonly data?: string;
  readonly api?: string;
  readonly listen?: readonly string[];
  readonly peer?: readonly string[];
  readonly peerKey?: readonly string[];
  readonly policy?: string;
  readonly insecure?: boolean;
  readonly plan?: string;
  readonly logLevel?: string;
  readonly metrics?: string;
}

/** Settings as they are written in a file, before defaults and conversions. */
export type Written = Record<string, unknown>;
export type SettingPath = readonly (string | number)[];

export interface Settings {
  readonly written: Written;
  readonly config: Config;
  /** An error that names the flag that gave a setting, or else its file and line. */
  faultIn(path: SettingPath, message: string): Error;
}

function isSameNode(a: unknown, b: string): boolean {
  try {
    return nodeOf(parseEid(String(a))) === nodeOf(parseEid(b));
  } catch {
    return false;
  }
}

/** The file's settings with the flags laid over them, and for each the flag that it came from. */
class Overlay {
  private readonly flags = new Map<string, string>();

  constructor(readonly written: Written) {}

  flagAt(path: readonly PropertyKey[]): string | undefined {
    if (path.length === 0) return undefined;
    return this.flags.get(path.join('.')) ?? this.flagAt(path.slice(0, -1));
  }

  set(key: string, value: unknown, flag: string): void {
    this.written[key] = value;
    this.flags.set(key, flag);
  }

  setApi(listen: string): void {
    const { api = {} } = this.written;
    if (isMapping(api)) this.written.api = { ...api, listen };
    this.flags.set('api.listen', `--api ${listen}`);
  }

  setListen(urls: readonly string[]): void {
    this.written.listen = urls;
    urls.forEach((url, at) => this.flags.set(`listen.${at}`, `--listen ${url}`));
  }

  /** Changes one field of a neighbour in the file, or adds the neighbour. */
  setPeer(field: 'url' | 'key', option: string, text: string): void {
    const flag = `${option} ${text}`;
    const [, id, value] = /^([^=]+)=(.+)$/.exec(text) ?? [];
    if (id === undefined || value === undefined) {
      const example = field === 'url' ? 'URL, like ipn:2.0=tcpcl://host:4556' : 'FILE';
      throw new UsageError(`${flag}: write it as EID=${example}`);
    }
    const peers = (this.written.peers ??= []);
    if (!Array.isArray(peers)) return;
    let at = peers.findIndex((peer) => isMapping(peer) && isSameNode(peer.id, id));
    // Naming a neighbour again gives it a second link, or a second key.
    if (at < 0 || this.flags.has(`peers.${at}.${field}`)) {
      at = peers.push({ id }) - 1;
      this.flags.set(`peers.${at}`, flag);
    }
    peers[at] = { ...(peers[at] as Written), [field]: field === 'key' ? resolve(value) : value };
    this.flags.set(`peers.${at}.${field}`, flag);
  }
}

function applyFlags(overlay: Overlay, flags: UpFlags): void {
  const { id, data, api, listen, policy, insecure, plan, logLevel } = flags;
  if (id !== undefined) overlay.set('id', id, `--id ${id}`);
  if (data !== undefined) overlay.set('data', data && resolve(data), `--data ${data}`);
  if (plan !== undefined) overlay.set('plan', plan && resolve(plan), `--plan ${plan}`);
  if (logLevel !== undefined) overlay.set('logLevel', logLevel, `--log-level ${logLevel}`);
  if (flags.metrics) overlay.set('metrics', flags.metrics, `--metrics ${flags.metrics}`);
  const standard = overlay.written.metrics === undefined && prometheusAddress(process.env);
  if (standard) overlay.set('metrics', standard, 'OTEL_EXPORTER_PROMETHEUS_HOST and _PORT');
  if (api !== undefined) overlay.setApi(api);
  if (listen !== undefined) overlay.setListen(listen);
  for (const peer of flags.peer ?? []) overlay.setPeer('url', '--peer', peer);
  for (const key of flags.peerKey ?? []) overlay.setPeer('key', '--peer-key', key);
  if (policy !== undefined || insecure) {
    overlay.set('policy', policy && resolve(policy), `--policy ${policy}`);
    overlay.set('insecure', insecure ?? false, '--insecure');
  }
}

function applyDefaults(written: Written, folder: string): void {
  const text = (value: unknown, otherwise: string): string =>
    typeof value === 'string' ? value : otherwise;
  const data = resolve(folder, text(written.baseDir, '.'), text(written.data, 'caravan-data'));
  if (written.id === undefined) written.id = readIdentity(data)?.id ?? DEFAULT_ID;
  if (written.listen === undefined) written.listen = DEFAULT_LISTEN;
}

function readDocument(file: string | undefined): YamlDocument {
  if (file === undefined) return parseYaml('', 'configuration');
  const text = readText(file);
  // More likely a save that failed than a wish for every default.
  if (text.trim() === '') throw new DocumentError(file, [{ message: 'the file is empty' }]);
  return parseYaml(text, file);
}

/** Reads the file, if there is one, and lets the flags override it. */
export function readSettings(flags: UpFlags): Settings {
  const document = readDocument(flags.config);
  const folder = flags.config === undefined ? process.cwd() : dirname(resolve(flags.config));
  if (!isMapping(document.value)) document.check(configSchema);
  const overlay = new Overlay(withoutBlanks(document.value) as Written);
  const { written } = overlay;
  applyFlags(overlay, flags);
  applyDefaults(written, folder);

  function faultIn(path: SettingPath, message: string): Error {
    const flag = overlay.flagAt(path);
    if (flag !== undefined) return new UsageError(`${flag}: ${message}`);
    const problem = document.problemAt(path, message);
    return new DocumentError(flags.config ?? 'configuration', [problem]);
  }

  const issues = configSchema.safeParse(written).error?.issues ?? [];
  const inFlag = issues.find(({ path }) => overlay.flagAt(path) !== undefined);
  if (inFlag) throw faultIn(inFlag.path as SettingPath, inFlag.message);
  const config = checkConfig(document, folder, written);
  return { written: { ...written, baseDir: config.baseDir }, config, faultIn };
}
