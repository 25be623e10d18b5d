// Shows, replaces and tries the policy, for gateway.
import { setTimeout as sleep } from 'node:timers/promises';
import { EidError, nodeOf, parseEid, toBundleBytes, type NodeId } from '@caravan/bundle';
import type { PolicyServiceDefinition } from '@caravan/contracts';
import { DocumentError } from '@caravan/documents';
import {
  InvalidRequestError,
  UNTOUCHED_MS,
  type Handlers,
  type ServiceContext,
} from '@caravan/platform';
import { explain, Policy } from '@caravan/policy';
import type { Enforcers } from './enforcers.js';
import { POLICY_LEASE_MS, type PolicyStore } from './policy-store.js';

const MAX_POLICY_BYTES = 512 * 1024;

function asRequest<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    const isCallers = error instanceof DocumentError || error instanceof EidError;
    throw isCallers ? new InvalidRequestError(error.message) : error;
  }
}

function policyOf(file: string, text: string): Policy {
  if (Buffer.byteLength(text) > MAX_POLICY_BYTES) {
    const advice = 'name it in the configuration, where there is no limit';
    throw new InvalidRequestError(`${file} has over ${MAX_POLICY_BYTES} bytes; ${advice}`);
  }
  return asRequest(() => new Policy(file || 'policy', text));
}

const nodeIn = (text: string): NodeId | undefined =>
  text === '' ? undefined : asRequest(() => nodeOf(parseEid(text)));

export function operatorHandlers(
  { audit }: ServiceContext,
  store: PolicyStore,
  enforcers: Enforcers,
): Handlers<typeof PolicyServiceDefinition> {
  return {
    readPolicy: async () => ({ policy: await store.describe() }),

    async replacePolicy({ file, text, reset, actor }) {
      const policy = await store.replace(reset ? undefined : policyOf(file, text), actor);
      const action = reset ? 'reset' : 'apply';
      audit({
        kind: 'policy',
        action,
        actor,
        subject: policy.file,
        detail: `sha256 ${policy.digest}`,
      });
      await Promise.all([audit.flush(), sleep(POLICY_LEASE_MS + UNTOUCHED_MS)]);
      return { policy: await store.describe() };
    },

    async tryPolicy({ trial }) {
      if (trial === undefined) throw new InvalidRequestError('there is no bundle to explain');
      const node = await enforcers.current();
      const policy = trial.policyFile ? policyOf(trial.policyFile, trial.policyText) : node.policy;
      const circumstances = {
        local: trial.local,
        neighbour: nodeIn(trial.neighbour),
        tls: trial.tls,
        link: trial.link || 'tcpcl',
        nextHop: nodeIn(trial.nextHop),
      };
      const trying = { ...node, policy, affordsRsa: () => true };
      return { explanation: await explain(toBundleBytes(trial.bundle), circumstances, trying) };
    },
  };
}
