import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ServiceName } from '../bus/layout.js';

export interface ProcessRecord {
  readonly service: ServiceName | 'nats';
  /** Counted from 0. */
  readonly replica: number;
  readonly pid: number;
  readonly ready: boolean;
}

/** What `caravan up` says about the node that it runs. The file stays when the node has ended. */
export interface NodeRecord {
  readonly version: 1;
  readonly id: string;
  /** The supervisor. After a kill, `state` is stale and this process is gone. */
  readonly pid: number;
  /** `running` from the time when every service has first been ready. */
  readonly state: 'starting' | 'running' | 'stopped';
  /** `HOST:PORT` of the API. */
  readonly api: string;
  /** `HOST:PORT` for Prometheus, if it was asked for. */
  readonly metrics?: string | undefined;
  /** The folder that has a folder for each holder of credentials. */
  readonly credentials: string;
  /** The effective configuration, which `loadConfig` reads. */
  readonly config: string;
  /** The URLs that it listens on. */
  readonly listen: readonly string[];
  /** The ports that were chosen freely, by setting. They are tried first at the next start. */
  readonly ports: Readonly<Record<string, number>>;
  readonly processes: readonly ProcessRecord[];
}

export const nodeRecordFile = (data: string): string => join(data, 'run', 'node.json');

/** Gives nothing if no node has run on that data folder. */
export function readNodeRecord(data: string): NodeRecord | undefined {
  try {
    return JSON.parse(readFileSync(nodeRecordFile(data), 'utf8')) as NodeRecord;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT' || code === 'ENOTDIR' || error instanceof SyntaxError) return undefined;
    throw error;
  }
}
