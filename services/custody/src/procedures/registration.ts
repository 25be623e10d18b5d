// Section 3.3: commencing and terminating registrations.
import { isDeepStrictEqual } from 'node:util';
import { EidError, isGroupEid, isNullEid, parseEid, type Eid } from '@caravan/bundle';
import type { Registration } from '@caravan/contracts';
import { InvalidRequestError, isOwnEndpoint, type Config } from '@caravan/platform';
import type { Agent } from '../agent.js';
import { BLANK_ITEM } from '../parcel.js';
import type { Registered } from '../state/registrations.js';
import { Transaction } from '../transaction.js';
import { deleteHeld } from './deletion.js';
import { groupOf } from './dispatching.js';

const MAX_REGISTRATIONS = 10_000;
const MAX_NAME_LENGTH = 200;

/** The imc scheme is for multicast. */
function isGroup(config: Config, endpoint: Eid): boolean {
  return (
    isGroupEid(endpoint) || endpoint.startsWith('imc:') || groupOf(config, endpoint) !== undefined
  );
}

function check(config: Config, { endpoint: text, name }: Registration): void {
  let endpoint: Eid;
  try {
    endpoint = parseEid(text);
  } catch (cause) {
    throw cause instanceof EidError ? new InvalidRequestError(cause.message, { cause }) : cause;
  }
  if (isNullEid(endpoint)) throw new InvalidRequestError('the null endpoint can have no members');
  if (!isOwnEndpoint(config, endpoint) && !isGroup(config, endpoint)) {
    throw new InvalidRequestError(
      `${endpoint} is not an endpoint of this node, ${config.id}. If it is a group, list it under "groups".`,
    );
  }
  if (name.length > MAX_NAME_LENGTH) {
    throw new InvalidRequestError(
      `a registration's name has at most ${MAX_NAME_LENGTH} characters`,
    );
  }
}

export async function register(agent: Agent, wanted: readonly Registration[]): Promise<void> {
  const { registrations, store, context } = agent;
  for (const registration of wanted) check(context.config, registration);
  const transaction = new Transaction(agent);
  let room = MAX_REGISTRATIONS - registrations.all().length;
  for (const registration of wanted) {
    const earlier = registrations.find(registration.endpoint, registration.name);
    if (earlier) earlier.activeUntil = Math.max(earlier.activeUntil, performance.now());
    if (earlier && isDeepStrictEqual(earlier.settings, registration)) continue;
    if (earlier === undefined && room-- <= 0) {
      throw new InvalidRequestError(
        `a node has at most ${MAX_REGISTRATIONS} registrations; end some`,
      );
    }
    transaction.place(
      { kind: 'registrations' },
      { ...BLANK_ITEM, registration, receivedAtMs: transaction.nowMs },
    );
    for (const held of await store.fetch(earlier?.places ?? [])) transaction.remove(held);
  }
  await transaction.commit();
}

async function terminate(agent: Agent, { places }: Registered): Promise<void> {
  await agent.store.remove(await agent.store.fetch(places));
  await agent.store.flush();
}

export async function deregister(agent: Agent, unwanted: readonly Registration[]): Promise<void> {
  for (const { endpoint, name } of unwanted) {
    const registered = agent.registrations.find(endpoint, name);
    if (registered) await terminate(agent, registered);
  }
}

/** Ends the registrations that have lingered, and deals with what waited for any that has ended. */
export async function attendToRegistrations(agent: Agent): Promise<void> {
  const { registrations, store } = agent;
  for (const registered of registrations.all()) {
    const { lingerMs } = registered.settings;
    const hasLingered = (): boolean =>
      lingerMs > 0 && performance.now() > registered.activeUntil + lingerMs;
    if (hasLingered())
      await agent.inTurn(() => (hasLingered() ? terminate(agent, registered) : undefined));
  }
  for (const shelf of store.catalogue.shelves('delivery')) {
    const { waitsFor, part } = shelf;
    if (part === '' || registrations.find(waitsFor, part)) continue;
    for await (const batch of store.inBatches([...shelf.records])) {
      if (registrations.find(waitsFor, part)) break;
      await store.withFree(batch, async (free) => {
        const transaction = new Transaction(agent);
        for (const held of free) {
          if (registrations.has(waitsFor)) {
            deleteHeld(transaction, held, {
              reason: 'registration-ended',
              detail: `it waited for ${part}`,
            });
          } else {
            transaction.place({ kind: 'delivery', waitsFor, part: '' }, held.item);
            transaction.remove(held);
          }
        }
        await transaction.commit();
      });
    }
  }
}
