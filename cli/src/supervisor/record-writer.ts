import { renameSync, writeFileSync } from 'node:fs';
import { nodeRecordFile, type Logger, type NodeRecord } from '@caravan/platform';

const RETRY_MS = 250;

/** Gives what writes `node.json`. On a full disk, the newest record is written once there is room. */
export function recordWriter(data: string, log: Logger): (record: NodeRecord) => void {
  const file = nodeRecordFile(data);
  let retry: NodeJS.Timeout | undefined;
  return function write(record) {
    clearTimeout(retry);
    try {
      writeFileSync(`${file}.tmp`, `${JSON.stringify(record, undefined, 2)}\n`, { mode: 0o600 });
      renameSync(`${file}.tmp`, file);
    } catch (error) {
      log.debug({ err: error }, `cannot write ${file}`);
      retry = setTimeout(() => write(record), RETRY_MS).unref();
    }
  };
}
