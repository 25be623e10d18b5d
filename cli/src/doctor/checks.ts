import { createRequire } from 'node:module';
import { findNatsServer, findProgram, findSoftHsm, type NatsServer } from '@caravan/platform';
import { UsageError } from '../exit.js';
import { note } from '../terminal/output.js';
import { ownCommand } from '../terminal/own-command.js';
import { hasApt, unpackPackages } from './debian.js';

/** Debian 12 has NATS 2.9, which cannot flush. The Go programs of Debian 13 run there too. */
const NEWER_RELEASE = 'trixie';

export interface Finding {
  readonly name: string;
  /** `limited` works, but gives less than it could. */
  readonly state: 'ok' | 'limited' | 'missing';
  readonly detail: string;
  /** The command that mends it. */
  readonly remedy?: string;
}

export interface Check {
  readonly look: () => Finding;
  /** Mends it without privileges, where there is apt. */
  readonly fix?: () => void;
}

function remedy(apt: string, brew: string, otherwise: string): string {
  if (process.platform === 'darwin') return brew;
  return hasApt() ? apt : otherwise;
}

function lookAtNode(): Finding {
  const version = process.versions.node;
  const recent = version.localeCompare('20.19', 'en', { numeric: true }) >= 0;
  return recent
    ? { name: 'Node.js', state: 'ok', detail: version }
    : {
        name: 'Node.js',
        state: 'missing',
        detail: version,
        remedy: 'install Node.js 20.19 or later',
      };
}

function lookAtNats(server = findNatsServer()): Finding {
  const name = 'nats-server';
  if (server?.canFlush) return { name, state: 'ok', detail: `${server.version}, ${server.path}` };
  const named = process.env.CARAVAN_NATS_SERVER;
  const mend = named
    ? 'unset CARAVAN_NATS_SERVER'
    : remedy(
        'caravan doctor --fix',
        'brew install nats-server',
        'install nats-server 2.10 or later',
      );
  if (server === undefined) {
    const detail = named ? `${named} is not nats-server 2.9 or later` : 'the bus and the store';
    return { name, state: 'missing', detail, remedy: mend };
  }
  const detail = `${server.version} cannot flush each write: power loss can lose recent bundles`;
  return { name, state: 'limited', detail, remedy: mend };
}

function fetchNats(): void {
  try {
    unpackPackages(['nats-server'], NEWER_RELEASE);
  } finally {
    if (findNatsServer() === undefined) unpackPackages(['nats-server']);
  }
}

function lookAtSoftHsm(): Finding {
  const module = findSoftHsm();
  if (module !== undefined) return { name: 'SoftHSM', state: 'ok', detail: module };
  return {
    name: 'SoftHSM',
    state: 'missing',
    detail: 'the token, unless keys.module names an HSM',
    remedy: remedy('caravan doctor --fix', 'brew install softhsm', 'install SoftHSM 2'),
  };
}

function lookAtBinding(): Finding {
  try {
    createRequire(import.meta.url)('pkcs11js');
    return { name: 'pkcs11js', state: 'ok', detail: 'built' };
  } catch {
    const compiler = remedy(
      'sudo apt-get install g++ make python3',
      'xcode-select --install',
      'install g++, make and python3',
    );
    return {
      name: 'pkcs11js',
      state: 'missing',
      detail: 'the way to the token; inspect, verify, secure and route work without it',
      remedy: `${compiler}, then install Caravan again`,
    };
  }
}

export const NODE_CHECKS: readonly Check[] = [
  { look: lookAtNode },
  { look: lookAtNats, fix: fetchNats },
  { look: lookAtSoftHsm, fix: () => unpackPackages(['libsofthsm2']) },
  { look: lookAtBinding },
];

function testTool(name: string, use: string, debian: string, brew: string): Check {
  const look = (): Finding => {
    const path = findProgram(name);
    if (path !== undefined) return { name, state: 'ok', detail: path };
    const mend = remedy(
      `sudo apt-get install ${debian}`,
      `brew install ${brew}`,
      `install ${name}`,
    );
    return { name, state: 'limited', detail: `the tests of ${use} skip`, remedy: mend };
  };
  return { look };
}

export const TEST_CHECKS: readonly Check[] = [
  testTool('openssl', 'CMS', 'openssl', 'openssl'),
  testTool('tshark', 'the wire formats', 'tshark', 'wireshark'),
  testTool('chromium', 'the console', 'chromium', 'chromium'),
  {
    ...testTool('promtool', 'the alert rules', 'prometheus', 'prometheus'),
    // Installing it would also start a Prometheus server.
    fix: () => unpackPackages(['promtool'], NEWER_RELEASE),
  },
  {
    ...testTool('kustomize', 'the Kubernetes manifests', 'kustomize', 'kustomize'),
    fix: () => unpackPackages(['kustomize'], NEWER_RELEASE),
  },
];

export function examine({ look, fix }: Check, mend: boolean): Finding {
  const finding = look();
  if (finding.state === 'ok' || !mend || fix === undefined || !hasApt()) return finding;
  note(`Fetching ${finding.name} into the cache…`);
  try {
    fix();
  } catch (error) {
    note(`Could not fetch ${finding.name}: ${(error as Error).message}`);
  }
  return look();
}

function refuseIfMissing({ name, state, detail, remedy: mend }: Finding): void {
  if (state !== 'missing') return;
  throw new UsageError(
    `${name} is missing (${detail}). To get it: ${mend?.replace(/^caravan/, ownCommand)}`,
  );
}

export function requireNatsServer(): NatsServer {
  const server = findNatsServer();
  refuseIfMissing(lookAtNats(server));
  return server as NatsServer;
}

export function requireSoftHsm(): void {
  refuseIfMissing(lookAtSoftHsm());
}

export function requireBinding(): void {
  refuseIfMissing(lookAtBinding());
}

/** Gets what a node cannot run without, or says how to. Nothing is fetched in vain. */
export function fetchWhatIsMissing(): void {
  requireBinding();
  for (const check of NODE_CHECKS) {
    if (check.look().state === 'missing') refuseIfMissing(examine(check, true));
  }
}
