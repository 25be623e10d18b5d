import { ApplicationServiceService, CustodyServiceDefinition } from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import { defineArea, type Area } from '../area.js';
import { Receiver } from './receiver.js';
import { Registrations } from './registrations.js';
import { Sender } from './sender.js';
import { cancel, trace } from './sent-bundles.js';
import { Uploads } from './uploads.js';

const RENEW_MS = 2000;

export function applicationArea(context: ServiceContext): Area {
  const { config } = context;
  const custody = context.bus.caller(CustodyServiceDefinition);
  const registrations = new Registrations(custody);
  const uploads = new Uploads(context, custody);
  const sender = new Sender(context, uploads);
  const receiver = new Receiver(custody, registrations, context.blobs);

  const renewal = setInterval(() => {
    const leases = receiver.leases();
    const { blobs, spentBlobs } = uploads.renewal();
    if (leases.length + blobs.length + spentBlobs.length === 0) return;
    custody.renew({ leases, blobs, spentBlobs, wantsRoom: false }).catch(() => undefined);
  }, RENEW_MS).unref();

  return defineArea(
    ApplicationServiceService,
    {
      identify: {
        role: 'anyone',
        run: (_request, { holder, role, endpoints }) => ({
          node: config.id,
          aliases: config.aliases,
          format: config.format,
          holder,
          role,
          endpoints: [...endpoints],
          nowMs: Date.now(),
        }),
      },
      reserveStamps: { role: 'application', run: ({ count }) => sender.reserveStamps(count) },
      send: {
        role: 'application',
        run: async (...call) => ({ results: await sender.send(...call) }),
      },
      sendLarge: {
        role: 'application',
        run: async (...call) => ({ result: await sender.sendLarge(...call) }),
      },
      cancelBundles: {
        role: 'application',
        run: async ({ ids }, caller) => ({ cancelled: await cancel(custody, ids, caller) }),
      },
      traceBundle: { role: 'anyone', run: (request, caller) => trace(custody, request, caller) },
      startRegistrations: {
        role: 'application',
        run: (request, caller) =>
          registrations.start(request.registrations, caller).then(() => ({})),
      },
      endRegistrations: {
        role: 'application',
        run: async (request, caller) => ({
          ended: await registrations.end(request.registrations, caller),
        }),
      },
      listRegistrations: {
        role: 'anyone',
        run: async (_request, caller) => ({ registrations: await registrations.list(caller) }),
      },
      subscribe: {
        role: 'application',
        run: (request, caller, signal) => receiver.subscribe(request, caller, signal),
      },
      download: {
        role: 'application',
        run: (request, caller) => receiver.download(request, caller),
      },
      acknowledge: {
        role: 'application',
        run: (request, caller) => receiver.acknowledge(request, caller).then(() => ({})),
      },
    },
    () => clearInterval(renewal),
  );
}
