import type { NodeId } from '@caravan/bundle';
import { keysApi, policyApi, type Connection } from '@caravan/client';
import { readNodeRecord } from '@caravan/platform';
import { Policy } from '@caravan/policy';
import type { NodeOptions } from '../connect.js';

const UNUSABLE: readonly string[] = ['revoked', 'expired', 'destroyed'];

/** Whether the options name a node, or one runs in the default folder. Without, files are enough. */
export function hasNode({ data, api }: NodeOptions): boolean {
  if (data !== undefined || api !== undefined) return true;
  return readNodeRecord('caravan-data')?.state === 'running';
}

export async function policyInForce(node: Connection): Promise<{ policy: Policy; ids: NodeId[] }> {
  const { policy: { file = '', text = '', nodeIds = [] } = {} } =
    await policyApi(node).showPolicy();
  return { policy: new Policy(file, text), ids: nodeIds as NodeId[] };
}

export async function keyNamesOf(node: Connection): Promise<string[]> {
  const { keys } = await keysApi(node).listKeys();
  return keys
    .filter(({ state }) => !UNUSABLE.includes(state))
    .flatMap(({ name, id }) => [name, id]);
}
