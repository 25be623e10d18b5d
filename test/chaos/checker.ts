import { numberOf, payloadOf } from './payload.js';

/** Both registrations of an endpoint get every bundle. */
export const REGISTRATIONS = ['at-most-once', 'ordinary'] as const;
export type RegistrationKind = (typeof REGISTRATIONS)[number];

export interface Arrival {
  readonly payload: Buffer;
  readonly destination: string;
  /** Whether the destination verified its signature, decrypted it and authenticated its hop. */
  readonly secured: boolean;
}

export interface Findings {
  readonly acknowledged: number;
  /** The IDs of acknowledged bundles that a registration never got. */
  readonly lost: readonly string[];
  /** Arrivals that are not, byte for byte, something that was sent to that endpoint. */
  readonly corrupt: number;
  readonly unsecured: number;
  /** Arrivals after the first, by the kind of registration. */
  readonly duplicates: Readonly<Record<RegistrationKind, number>>;
}

interface Entry {
  readonly destination: string;
  readonly arrivals: Record<RegistrationKind, number>;
  id?: string;
}

const hasArrived = ({ arrivals }: Entry): boolean =>
  REGISTRATIONS.every((kind) => arrivals[kind] > 0);

/** Compares what was acknowledged with what arrived. */
export class Checker {
  private readonly entries: Entry[] = [];
  /** By destination, the highest number that both registrations have got. */
  private readonly newest = new Map<string, number>();
  private complete = 0;
  private corrupt = 0;
  private unsecured = 0;

  constructor(private readonly seed: number) {}

  /** How many have been offered, which is also the number of the next. */
  get offered(): number {
    return this.entries.length;
  }

  get underWay(): number {
    return this.offered - this.complete;
  }

  offer(destination: string): { number: number; payload: Buffer } {
    const arrivals = { 'at-most-once': 0, ordinary: 0 };
    const number = this.entries.push({ destination, arrivals }) - 1;
    return { number, payload: payloadOf(this.seed, number) };
  }

  acknowledged(number: number, id: string): void {
    this.entries[number].id = id;
  }

  arrived(kind: RegistrationKind, { payload, destination, secured }: Arrival): void {
    const number = numberOf(payload);
    const entry = this.entries[number];
    if (!secured) this.unsecured++;
    if (entry?.destination !== destination || !payload.equals(payloadOf(this.seed, number))) {
      this.corrupt++;
      return;
    }
    if (++entry.arrivals[kind] > 1 || !hasArrived(entry)) return;
    this.complete++;
    this.newest.set(destination, Math.max(number, this.newest.get(destination) ?? 0));
  }

  /** Whether the bundle with this number, or a later one, has arrived there. */
  hasReached(destination: string, number: number): boolean {
    return (this.newest.get(destination) ?? -1) >= number;
  }

  findings(): Findings {
    const { entries, corrupt, unsecured } = this;
    const acknowledged = entries.filter(({ id }) => id !== undefined);
    const repeats = (kind: RegistrationKind): number =>
      entries.reduce((sum, { arrivals }) => sum + Math.max(0, arrivals[kind] - 1), 0);
    return {
      acknowledged: acknowledged.length,
      lost: acknowledged.filter((entry) => !hasArrived(entry)).map(({ id }) => id as string),
      corrupt,
      unsecured,
      duplicates: { 'at-most-once': repeats('at-most-once'), ordinary: repeats('ordinary') },
    };
  }
}
