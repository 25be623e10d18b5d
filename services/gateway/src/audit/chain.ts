import { createHash } from 'node:crypto';

/** How many records of security failures are kept. All other records are kept for ever. */
export const KEPT_FAILURES = 20_000;

export interface AuditEntry {
  readonly atMs: number;
  readonly service: string;
  readonly kind: string;
  readonly action: string;
  readonly actor: string;
  readonly subject: string;
  readonly detail: string;
  readonly count: number;
  /** Its place in the stream of incoming events. */
  readonly inbox: number;
}

/**
 * A record is linked to the one before it and also to the last lasting one, so that the lasting
 * records still form a chain once old failures have been dropped from between them.
 */
export interface ChainRecord extends AuditEntry {
  readonly version: 1;
  readonly number: number;
  readonly previous: string;
  readonly lastingNumber: number;
  readonly lastingHash: string;
  /** How many failure records there have been, this one included. */
  readonly failures: number;
  readonly hash: string;
}

export const isFailure = (entry: AuditEntry): boolean => entry.kind === 'security-failure';

function hashOf(record: Omit<ChainRecord, 'hash'>): string {
  const links = [record.previous, record.lastingNumber, record.lastingHash, record.failures];
  const { version, number, inbox, atMs, service, kind, action, actor, subject, detail } = record;
  const content = [atMs, service, kind, action, actor, subject, detail, record.count];
  return createHash('sha256')
    .update(JSON.stringify([version, number, inbox, ...links, ...content]))
    .digest('hex');
}

/** The newest lasting record, as of `head`. */
export function lastingAt(head: ChainRecord | undefined): { number: number; hash: string } {
  if (head === undefined) return { number: 0, hash: '' };
  return isFailure(head) ? { number: head.lastingNumber, hash: head.lastingHash } : head;
}

export function link(
  head: ChainRecord | undefined,
  number: number,
  entry: AuditEntry,
): ChainRecord {
  const lasting = lastingAt(head);
  const record = {
    version: 1 as const,
    number,
    ...entry,
    previous: head?.hash ?? '',
    lastingNumber: lasting.number,
    lastingHash: lasting.hash,
    failures: (head?.failures ?? 0) + (isFailure(entry) ? 1 : 0),
  };
  return { ...record, hash: hashOf(record) };
}

const MAX_PROBLEMS = 20;

/** Checks records that are given to it in order. */
export class ChainCheck {
  records = 0;
  head: ChainRecord | undefined;
  private readonly problems: string[] = [];
  private newestGap: { readonly before: number; readonly failures: number } | undefined;
  private anchorSeen = false;

  constructor(private readonly anchor = '') {}

  /** `record` is undefined if what is stored at that place cannot be read. */
  add(place: number, record: ChainRecord | undefined): void {
    this.records++;
    if (record === undefined) return this.report(`record ${place} cannot be read`);
    if (record.number !== place || record.hash !== hashOf(record)) {
      this.report(`record ${place} has been altered`);
    } else if (record.lastingHash !== lastingAt(this.head).hash) {
      this.report(`a record before ${place} has been removed or replaced`);
    } else if (place !== (this.head?.number ?? 0) + 1) {
      this.newestGap = { before: place, failures: record.failures - (isFailure(record) ? 1 : 0) };
    } else if (record.previous !== (this.head?.hash ?? '')) {
      this.report(`record ${place} does not follow from record ${place - 1}`);
    }
    this.anchorSeen ||= record.hash === this.anchor;
    this.head = record;
  }

  /** `written` is how many records the store says that it was given. */
  finish(written: number, failuresByNow = this.head?.failures ?? 0): string[] {
    if (this.newestGap && this.newestGap.failures > failuresByNow - KEPT_FAILURES) {
      this.report(`a record before ${this.newestGap.before} has been removed`);
    }
    const last = this.head?.number ?? 0;
    if (last < written) this.report(`the records after ${last} have been removed`);
    if (this.anchor !== '' && !this.anchorSeen) {
      this.report('no record has the hash of the anchor: the log was rewritten or cut short');
    }
    return this.problems;
  }

  private report(problem: string): void {
    if (this.problems.length < MAX_PROBLEMS) this.problems.push(problem);
  }
}
