import { hostname } from 'node:os';
import { DocumentError } from '@caravan/documents';
import {
  hasNoResponders,
  messageOf,
  pause,
  subjectToken,
  type LinkUrl,
  type ServiceContext,
} from '@caravan/platform';
import { urlOf } from './board.js';
import type { Cla } from './cla.js';

const PULSE_TIMEOUT_MS = 1000;
const REBIND_MS = 250;
/** Long enough for a replica that started at the same moment to say that the port is its own. */
const CLASH_ATTEMPTS = 12;

/** Whether a replica has left the bus. One that is only slow or paused has not. */
export async function isGone({ bus, service }: ServiceContext, instance: string): Promise<boolean> {
  return bus.connection
    .request(bus.names.pulse(service, instance), '', { timeout: PULSE_TIMEOUT_MS })
    .then(() => false, hasNoResponders);
}

/**
 * Opens a listener. If another replica on this host has the port, this one stands by and takes the
 * port once it is free. Any other failure names the setting.
 */
export async function bindListener(
  cla: Cla,
  url: LinkUrl,
  setting: string,
  bind: () => Promise<number>,
): Promise<void> {
  const { context, board } = cla;
  const key = `listener.${subjectToken(`${hostname()} ${url.text}`)}`;

  async function attempt(): Promise<void> {
    const port = await bind();
    board.add('', urlOf(url.scheme, url.host, port), 'listening');
    const record = JSON.stringify({ version: 1, holder: context.instance });
    cla.track(context.state().then((state) => state.put(key, record)));
  }

  async function siblingHoldsPort(): Promise<boolean> {
    const holder = (await (await context.state()).get(key))?.json<{ holder: string }>().holder;
    if (holder === undefined || holder === context.instance) return false;
    return !(await isGone(context, holder));
  }

  async function standBy(): Promise<void> {
    context.log.info({ url: url.text }, 'another replica listens here, so this one stands by');
    for (let bound = false; !bound;) {
      await pause(REBIND_MS, context.signal);
      if (context.signal.aborted) return;
      bound = await attempt().then(
        () => true,
        () => false,
      );
    }
  }

  for (let attempts = 1; ; attempts++) {
    try {
      return await attempt();
    } catch (cause) {
      const taken = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE';
      if (taken && (await siblingHoldsPort().catch(() => false))) return cla.track(standBy());
      if (!taken || attempts === CLASH_ATTEMPTS) {
        const why = taken ? 'another program has that port; choose another' : messageOf(cause);
        const message = `cannot listen on ${url.text}: ${why}`;
        throw new DocumentError(setting, [{ message }], { cause });
      }
      await pause(REBIND_MS, context.signal);
    }
  }
}
