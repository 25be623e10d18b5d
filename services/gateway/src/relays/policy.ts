import { PolicyApiServiceService, PolicyServiceDefinition } from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import { defineArea, type Area } from '../area.js';

const TIMEOUT_MS = 20_000;

export function policyRelay({ bus }: ServiceContext): Area {
  const security = bus.caller(PolicyServiceDefinition);
  return defineArea(PolicyApiServiceService, {
    showPolicy: { role: 'viewer', run: () => security.readPolicy({}) },
    applyPolicy: {
      role: 'operator',
      run: (request, caller) =>
        security.replacePolicy({ ...request, actor: caller.holder }, TIMEOUT_MS),
    },
    explainPolicy: { role: 'operator', run: (request) => security.tryPolicy(request, TIMEOUT_MS) },
  });
}
