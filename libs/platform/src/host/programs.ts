import { execFileSync } from 'node:child_process';
import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';

/** Where `caravan doctor --fix` unpacks Debian packages, laid out like the root of a system. */
export function unpackedRoot(): string {
  const { CARAVAN_CACHE, XDG_CACHE_HOME } = process.env;
  return join(
    CARAVAN_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'caravan'),
    'root',
  );
}

function isRunnable(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

function copiesOf(program: string): string[] {
  const folders = [
    ...(process.env.PATH ?? '').split(delimiter).filter(Boolean),
    '/usr/sbin',
    ...['usr/bin', 'usr/sbin'].map((folder) => join(unpackedRoot(), folder)),
  ];
  return [...new Set(folders)].map((folder) => join(folder, program)).filter(isRunnable);
}

/** The path of a program, on the PATH or among those that Caravan has unpacked. */
export function findProgram(program: string): string | undefined {
  return copiesOf(program)[0];
}

export interface NatsServer {
  readonly path: string;
  readonly version: string;
  /** Whether it has `sync_interval: always`. */
  readonly canFlush: boolean;
}

const compareVersions = (a: string, b: string): number =>
  a.localeCompare(b, 'en', { numeric: true });

/** Whether a NATS server of this version can flush each write before it acknowledges it. */
export const natsCanFlush = (version: string): boolean => compareVersions(version, '2.10') >= 0;

function describeNatsServer(path: string): NatsServer[] {
  try {
    const said = execFileSync(path, ['--version'], { encoding: 'utf8', stdio: 'pipe' });
    const version = /\d+\.\d+\.\d+/.exec(said)?.[0];
    if (version === undefined || compareVersions(version, '2.9') < 0) return [];
    return [{ path, version, canFlush: natsCanFlush(version) }];
  } catch {
    return [];
  }
}

/** The one named by `CARAVAN_NATS_SERVER`, or else the newest on this machine. 2.9 is the oldest. */
export function findNatsServer(): NatsServer | undefined {
  const named = process.env.CARAVAN_NATS_SERVER;
  return (named ? [named] : copiesOf('nats-server'))
    .flatMap(describeNatsServer)
    .sort((a, b) => compareVersions(b.version, a.version))[0];
}

/** The PKCS#11 module of SoftHSM 2: the one named by `CARAVAN_SOFTHSM`, or else the first found. */
export function findSoftHsm(): string | undefined {
  const named = process.env.CARAVAN_SOFTHSM;
  if (named) return existsSync(named) ? named : undefined;
  const unpacked = join(unpackedRoot(), 'usr/lib');
  return [
    ...['/usr/lib', '/usr/lib64', '/usr/local/lib', '/opt/homebrew/lib'],
    ...(existsSync(unpacked) ? readdirSync(unpacked).map((name) => join(unpacked, name)) : []),
  ]
    .map((folder) => join(folder, 'softhsm/libsofthsm2.so'))
    .find(existsSync);
}
