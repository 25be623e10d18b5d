// What the tests against live peers share.
import { owned, waitFor } from '../harness/index.js';

export const PATIENCE_MS = 90_000;

/** A peer's process, with all that it has printed so far. */
export function withLog(child) {
  const peer = { child: owned(child), log: '' };
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (text) => (peer.log += text));
  return peer;
}

/** As `waitFor`, but a timeout shows the logs of all concerned. */
export function until(what, condition, logs) {
  return waitFor(what, condition, PATIENCE_MS).catch((cause) => {
    throw new Error(`${cause.message}\n${logs()}`, { cause });
  });
}

/** The reasons for which a node has refused bundles from a neighbour. */
export function refusalsOf(node, neighbour) {
  return node
    .logs()
    .filter((line) => line.msg.includes('refused') && JSON.stringify(line).includes(neighbour))
    .map(({ reason }) => reason);
}

/** The next delivery at an endpoint, as `recv --json` tells it, or nothing. */
export async function delivery(node, endpoint, { poll = false } = {}) {
  const how = poll ? ['--poll'] : ['--count', '1', '--timeout', `${PATIENCE_MS}ms`];
  const { stdout } = await node.cli(['recv', endpoint, '--json', ...how]);
  return stdout === '' ? undefined : JSON.parse(stdout);
}
