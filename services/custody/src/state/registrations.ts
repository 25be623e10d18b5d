import { canonicalEid, type Eid } from '@caravan/bundle';
import type { Registration } from '@caravan/contracts';
import { samePlace, type Held, type Place, type StoreRecord } from '../store/shelf.js';
import type { StoreWatcher } from '../store/store.js';

/** An application that has been silent for this long has gone. It asks at least every 2 s. */
const SILENCE_MS = 8000;

/** All spellings of an endpoint share its registrations and its shelves. */
export const endpointKey = (endpoint: string): string => canonicalEid(endpoint as Eid);

export interface Registered {
  readonly settings: Registration;
  /** Where it is stored. A crash in the middle of a change leaves two, and the later one counts. */
  readonly places: Place[];
  /** At-most-once: where the copy is that an application has in hand, by its memory. */
  readonly inHand: Map<string, Place>;
  /** On the monotonic clock. */
  activeUntil: number;
}

/** The node's registrations, and which of them are active. */
export class Registrations implements StoreWatcher {
  private readonly byEndpoint = new Map<string, Map<string, Registered>>();

  find(endpoint: string, name: string): Registered | undefined {
    return this.byEndpoint.get(endpointKey(endpoint))?.get(name);
  }

  on(endpoint: string): Registered[] {
    return [...(this.byEndpoint.get(endpointKey(endpoint))?.values() ?? [])];
  }

  has(endpoint: string): boolean {
    return this.byEndpoint.has(endpointKey(endpoint));
  }

  all(): Registered[] {
    return [...this.byEndpoint.keys()].flatMap((endpoint) => this.on(endpoint));
  }

  wants(record: StoreRecord): boolean {
    return record.shelf.kind === 'registrations';
  }

  added({ record, index, item: { registration: settings } }: Held): void {
    if (settings === undefined) return;
    const named =
      this.byEndpoint.get(endpointKey(settings.endpoint)) ?? new Map<string, Registered>();
    const earlier = named.get(settings.name);
    this.byEndpoint.set(endpointKey(settings.endpoint), named);
    named.set(settings.name, {
      settings,
      places: [...(earlier?.places ?? []), { record, index }],
      inHand: earlier?.inHand ?? new Map<string, Place>(),
      activeUntil: earlier?.activeUntil ?? performance.now(),
    });
  }

  removed(held: Held): void {
    const { endpoint = '', name = '' } = held.item.registration ?? {};
    const named = this.byEndpoint.get(endpointKey(endpoint));
    const places = named?.get(name)?.places ?? [];
    places.splice(0, places.length, ...places.filter((place) => !samePlace(place, held)));
    if (places.length === 0) named?.delete(name);
    if (named?.size === 0) this.byEndpoint.delete(endpointKey(endpoint));
  }
}

export function isActive({ activeUntil }: Registered): boolean {
  return performance.now() < activeUntil;
}

export function keepActive(registered: Registered): void {
  registered.activeUntil = performance.now() + SILENCE_MS;
}
