import { gauge, type RunningService, type ServiceContext } from '@caravan/platform';
import { Engine } from './engine/engine.js';
import { Housekeeping } from './housekeeping.js';
import { readConfigured } from './management/configured.js';
import { Access } from './server/access.js';
import { Activity } from './server/activity.js';
import { cryptoService } from './server/crypto-service.js';
import { keyService } from './server/key-service.js';
import { listen } from './server/listener.js';
import { TokenStore } from './store/token-store.js';

export async function startService(context: ServiceContext): Promise<RunningService> {
  const { config } = context;
  const activity = new Activity();
  const housekeeping = new Housekeeping(context, await readConfigured(config), activity);
  const store = new TokenStore(context, housekeeping);
  gauge('token.ready', () => [{ value: Number(store.isReady) }]);
  await store.start();

  const access = new Access(context);
  const engine = new Engine(store, { sendCertificates: config.keys.sendCertificates });
  const stopListening = await listen(config, {
    crypto: cryptoService(context, engine, access, activity),
    management: keyService(context, store, access, activity),
    isServing: () => store.isReady,
  });
  return {
    // So that a rollout with a wrong PIN stops before it has replaced the replicas that work.
    hindrance: () => (store.isReady ? undefined : 'the token is away'),
    async stop() {
      await stopListening();
      await housekeeping.finished();
      await store.stop();
      await context.audit.flush();
    },
  };
}
