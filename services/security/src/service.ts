import { PolicyServiceDefinition, SecurityServiceDefinition } from '@caravan/contracts';
import type { Crypto } from '@caravan/crypto';
import { retryUntil, type RunningService, type ServiceContext } from '@caravan/platform';
import { CarriedPayloads } from './carried-payloads.js';
import { Enforcers } from './enforcers.js';
import { Intake } from './intake.js';
import { connectKeys } from './keys-client/index.js';
import { operatorHandlers } from './operator.js';
import { PolicyStore } from './policy-store.js';
import { Sealer } from './sealer.js';
import { Setbacks } from './setbacks.js';

export async function start(context: ServiceContext): Promise<RunningService> {
  const blobs = new CarriedPayloads(context.blobs);
  return startWith(context, connectKeys({ config: context.config, blobs }), blobs);
}

/** Runs the service over any provider of cryptography, and closes that when it stops. */
export function startWith(
  context: ServiceContext,
  crypto: Crypto & { close?(): void },
  blobs = new CarriedPayloads(context.blobs),
): RunningService {
  const { bus, signal } = context;
  const store = new PolicyStore(context);
  const enforcers = new Enforcers(context, store, crypto, blobs);
  const setbacks = new Setbacks(context);
  const intake = new Intake(context, enforcers, setbacks, blobs);
  const sealer = new Sealer(context, enforcers, setbacks);
  const servings = [
    bus.serve(SecurityServiceDefinition, {
      admit: (request) => intake.admit(request),
      submit: (request) => intake.submit(request),
      originate: (request) => intake.originate(request),
      seal: (request) => sealer.seal(request),
    }),
    bus.serve(PolicyServiceDefinition, operatorHandlers(context, store, enforcers)),
  ];
  retryUntil(signal, () => store.current()).catch(() => undefined);
  return {
    async stop() {
      await Promise.all(servings.map((serving) => serving.stop()));
      setbacks.stop();
      crypto.close?.();
    },
  };
}
