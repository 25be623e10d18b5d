import { parseEid, sameEid, type Eid } from '@caravan/bundle';
import {
  Holding,
  type CustodyServiceDefinition,
  type Registration,
  type RegistrationSummary,
  type SubscribeRequest,
} from '@caravan/contracts';
import type { Caller } from '@caravan/platform';
import type { ApiCaller } from '../access/caller.js';
import { ApiError } from '../api-error.js';

type Named = Pick<Registration, 'endpoint' | 'name'>;

const MAX_NAME_LENGTH = 64;

export const isSameRegistration = (a: Named, b: Named): boolean =>
  sameEid(a.endpoint as Eid, b.endpoint as Eid) && a.name === b.name;

/** Checks that the caller may use the registration, and spells its endpoint as custody does. */
export function granted<T extends Named>(named: T, caller: ApiCaller): T {
  const { name } = named;
  const endpoint = parseEid(named.endpoint);
  caller.requireEndpoint(endpoint);
  if (name.length > MAX_NAME_LENGTH || !/^[\w.-]*$/.test(name)) {
    const rule = `up to ${MAX_NAME_LENGTH} letters, digits, ".", "_" and "-"`;
    throw new ApiError('INVALID_ARGUMENT', `the name of a registration has ${rule}`);
  }
  return { ...named, endpoint };
}

/** The registrations that a caller may see and change. */
export class Registrations {
  constructor(private readonly custody: Caller<typeof CustodyServiceDefinition>) {}

  async start(asked: Registration[], caller: ApiCaller): Promise<void> {
    const registrations = asked.map((each) => granted(each, caller));
    for (const registration of registrations) {
      if (!Number.isFinite(registration.lingerMs) || registration.lingerMs < 0) {
        throw new ApiError('INVALID_ARGUMENT', 'linger_ms must be 0 or more');
      }
    }
    await this.custody.register({ registrations });
  }

  /** Starts the registration of a subscriber, keeping the options that it does not name. */
  async ensure(request: SubscribeRequest, caller: ApiCaller): Promise<Registration> {
    const { endpoint, name } = granted(request, caller);
    const present = (await this.all()).find((each) => isSameRegistration(each, request));
    const registration = {
      endpoint,
      name,
      abandon: request.abandon ?? present?.abandon ?? false,
      atMostOnce: request.atMostOnce ?? present?.atMostOnce ?? false,
      lingerMs: request.lingerMs ?? present?.lingerMs ?? 0,
    };
    await this.start([registration], caller);
    return registration;
  }

  /** Returns those that existed. */
  async end(named: Registration[], caller: ApiCaller): Promise<Registration[]> {
    for (const each of named) granted(each, caller);
    const registrations = (await this.all()).filter((present) =>
      named.some((each) => isSameRegistration(each, present)),
    );
    await this.custody.deregister({ registrations });
    return registrations;
  }

  async list(caller: ApiCaller): Promise<RegistrationSummary[]> {
    const { registrations, queues } = await this.custody.inventory({});
    return registrations.flatMap(({ registration, active }) => {
      if (registration === undefined) return [];
      if (caller.role !== 'viewer' && !caller.mayActAs(registration.endpoint as Eid)) return [];
      const own = queues.filter(
        (queue) =>
          queue.holding === Holding.DELIVERY &&
          isSameRegistration(registration, { endpoint: queue.waitsFor, name: queue.registration }),
      );
      const waitingBundles = own.reduce((sum, { bundles }) => sum + bundles, 0);
      const waitingBytes = own.reduce((sum, { bytes }) => sum + bytes, 0);
      return { registration, active, waitingBundles, waitingBytes };
    });
  }

  private async all(): Promise<Registration[]> {
    const { registrations } = await this.custody.inventory({});
    return registrations.flatMap(({ registration }) => registration ?? []);
  }
}
