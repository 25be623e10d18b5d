import { unescape } from 'node:querystring';
import { isNullEid, type Eid } from '@caravan/bundle';
import { ApplicationServiceService, CustodyServiceDefinition } from '@caravan/contracts';
import type { Caller, ServiceContext } from '@caravan/platform';
import type { ApiCaller } from '../access/caller.js';
import { ApiError } from '../api-error.js';
import { defineArea, type Area } from '../area.js';
import { Receiver } from './receiver.js';
import { Registrations } from './registrations.js';
import { Sender } from './sender.js';
import { Uploads } from './uploads.js';

const RENEW_MS = 2000;
const DEFAULT_EVENTS = 100;
const MAX_EVENTS = 1000;
const MAX_IDS = 1000;
const SEARCH_TIMEOUT_MS = 20_000;

const BUNDLE_ID = /^[\w-]+,([\w:/.%-]+),\d+\.\d+(\+\d+\.\d+)?$/;

function sourceOfId(id: string): Eid {
  const [, source] = BUNDLE_ID.exec(id) ?? [];
  if (source === undefined) {
    const problem = `${JSON.stringify(id.slice(0, 80))} is not a bundle ID`;
    throw new ApiError('INVALID_ARGUMENT', `${problem}; one looks like bp7,ipn:1.0,851064296072.4`);
  }
  return unescape(source) as Eid;
}

/** An application may ask only about the bundles that it may have sent. */
function requireOwnBundle(id: string, caller: ApiCaller): void {
  const source = id === '' ? undefined : sourceOfId(id);
  if (caller.role !== 'application') return;
  if (source === undefined || isNullEid(source)) {
    throw new ApiError('PERMISSION_DENIED', 'an application has to name one of its own bundles');
  }
  caller.requireEndpoint(source);
}

async function cancel(
  custody: Caller<typeof CustodyServiceDefinition>,
  ids: string[],
  caller: ApiCaller,
): Promise<string[]> {
  if (ids.length === 0 || ids.length > MAX_IDS || ids.includes('')) {
    throw new ApiError('INVALID_ARGUMENT', `name from 1 to ${MAX_IDS} bundles`);
  }
  for (const id of ids) requireOwnBundle(id, caller);
  const cancelled: string[] = [];
  let cursor = '';
  do {
    const page = await custody.cancelHeld({ ids, cursor }, SEARCH_TIMEOUT_MS);
    cancelled.push(...page.cancelled);
    cursor = page.cursor;
  } while (cursor !== '');
  return cancelled;
}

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
      traceBundle: {
        role: 'anyone',
        run(request, caller) {
          requireOwnBundle(request.id, caller);
          const limit = Math.min(request.limit || DEFAULT_EVENTS, MAX_EVENTS);
          return custody.history({ ...request, limit }, SEARCH_TIMEOUT_MS);
        },
      },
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
