import type { NodeId } from '@caravan/bundle';
import { keysApi, policyApi, type Connection } from '@caravan/client';
import { Policy } from '@caravan/policy';

const UNUSABLE: readonly string[] = ['revoked', 'expired', 'destroyed'];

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
