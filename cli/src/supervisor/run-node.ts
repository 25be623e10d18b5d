import { once } from 'node:events';
import { accessSync, constants, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import {
  loadConfig,
  readNodeRecord,
  resolvePath,
  serveMetrics,
  SERVICE_NAMES,
  type Config,
  type NatsServer,
  type NodeRecord,
} from '@caravan/platform';
import { stringify } from 'yaml';
import { busServerConfig } from '../credentials/bus-server.js';
import { ensureCredentials } from '../credentials/ensure.js';
import { updatePrivateFile } from '../credentials/files.js';
import { requireBinding, requireNatsServer, requireSoftHsm } from '../doctor/checks.js';
import { settleAddresses } from './addresses.js';
import type { Launch } from './child.js';
import { checkIdentity, rememberIdentity } from './data-folder.js';
import { natsLaunch, serviceLaunch } from './launch.js';
import { lockDataFolder } from './lock.js';
import { processLogger } from './logging.js';
import { NodeMetrics } from './metrics.js';
import { endOrphans } from './orphans.js';
import { recordWriter } from './record-writer.js';
import type { SettingPath, Settings } from './settings.js';
import { Supervisor } from './supervisor.js';

export interface NodeControl {
  /** Drains the node. */
  readonly stop: AbortSignal;
  /** Ends it at once. */
  readonly kill: AbortSignal;
  readonly onRunning: (node: NodeRecord) => void;
}

type NamedFile = [setting: SettingPath, file: string | undefined];

/** Finds a missing file before anything starts, while the setting's line is still known. */
function checkFiles({ config, faultIn }: Settings): void {
  const files: NamedFile[] = [
    [['policy'], config.policy],
    [['plan'], config.plan],
    [['bus', 'ca'], config.bus.ca],
    [['keys', 'module'], config.keys.module],
    [['keys', 'pinFile'], config.keys.pinFile],
    [['links', 'tls', 'cert'], config.links.tls?.cert],
    [['links', 'tls', 'key'], config.links.tls?.key],
    [['links', 'tls', 'ca'], config.links.tls?.ca],
    [['console', 'tls', 'cert'], config.console.tls?.cert],
    [['console', 'tls', 'key'], config.console.tls?.key],
    ...config.peers.map(({ key }, at): NamedFile => [['peers', at, 'key'], key]),
    ...config.keys.import.map(({ file }, at): NamedFile => [['keys', 'import', at, 'file'], file]),
  ];
  for (const [path, file] of files) {
    try {
      if (file !== undefined) accessSync(resolvePath(config, file), constants.R_OK);
    } catch (error) {
      const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      const where = resolvePath(config, file ?? '');
      throw faultIn(path, missing ? `there is no file ${where}` : `${where} cannot be read`);
    }
  }
}

function makeDataFolder({ config, faultIn }: Settings): void {
  try {
    mkdirSync(config.data, { recursive: true, mode: 0o700 });
    accessSync(config.data, constants.W_OK);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw faultIn(['data'], `${config.data} is not a folder that this user can write to (${code})`);
  }
}

async function ownBus(server: NatsServer, config: Config, accounts: string): Promise<Launch> {
  const log = processLogger('nats', config.logLevel);
  const file = join(config.data, 'run', 'nats.conf');
  const { path, version, canFlush } = server;
  const text = busServerConfig({
    servers: config.bus.servers,
    index: 0,
    storeDir: join(config.data, 'nats'),
    canFlush,
    accounts,
    tlsDir: '',
    routePassword: '',
  });
  await updatePrivateFile(file, text);
  if (!canFlush) {
    log.warn(
      `nats-server ${version} cannot flush each write, so power loss can lose recent bundles. ` +
        'For 2.10 or later, run `caravan doctor --fix`.',
    );
  }
  return natsLaunch(path, file, log);
}

async function supervise(
  settings: Settings,
  natsServer: NatsServer | undefined,
  control: NodeControl,
): Promise<void> {
  const { data } = settings.config;
  const log = processLogger('up', settings.config.logLevel);
  const configFile = join(data, 'run', 'config.yaml');
  const earlier = readNodeRecord(data);
  if (earlier) await endOrphans(earlier, configFile);

  const { written, api, metrics, listen, ports } = await settleAddresses(settings, earlier?.ports);
  await updatePrivateFile(configFile, stringify(written));
  const config = loadConfig(configFile);
  await rememberIdentity(config);
  const { accounts } = await ensureCredentials(config);
  const gathered = new NodeMetrics();
  const launches = Object.fromEntries([
    ...SERVICE_NAMES.map((name) => [
      name,
      gathered.watching(serviceLaunch(name, configFile, config.replicas > 1)),
    ]),
    ['nats', natsServer && (await ownBus(natsServer, config, accounts))],
  ]) as Record<string, Launch>;
  if (control.stop.aborted) return;

  const { id, credentials, replicas } = config;
  let record: NodeRecord = {
    ...{ version: 1, id, pid: process.pid, state: 'starting' },
    ...{ api, metrics, listen, credentials, config: configFile, ports, processes: [] },
  };
  const writeRecord = recordWriter(data, log);
  const note = (changes: Partial<NodeRecord>): void =>
    writeRecord((record = { ...record, ...changes }));
  const onChange = (processes: NodeRecord['processes']): void => note({ processes });
  const supervisor = new Supervisor({ launches, replicas, onChange }, log);
  control.kill.addEventListener('abort', () => supervisor.kill());
  const stopped = once(control.stop, 'abort');
  const scraping = metrics
    ? await serveMetrics(metrics, () => gathered.scrape(record.processes))
    : undefined;
  try {
    await Promise.race([supervisor.start(), stopped]);
    if (control.stop.aborted) return;
    note({ state: 'running' });
    control.onRunning(record);
    await stopped;
    log.info('stopping');
  } finally {
    scraping?.close().closeAllConnections();
    await supervisor.stop();
    note({ state: 'stopped' });
  }
}

/** Runs a node until it is told to stop. A first start and a start after a kill are the same. */
export async function runNode(settings: Settings, control: NodeControl): Promise<void> {
  const { config } = settings;
  checkIdentity(config);
  checkFiles(settings);
  requireBinding();
  const natsServer = config.bus.servers.length === 0 ? requireNatsServer() : undefined;
  if (config.keys.module === undefined) requireSoftHsm();
  // The NATS server and the token make files of their own, which inherit this.
  process.umask(0o077);
  makeDataFolder(settings);
  const unlock = await lockDataFolder(config.data);
  try {
    await supervise(settings, natsServer, control);
  } finally {
    unlock();
  }
}
