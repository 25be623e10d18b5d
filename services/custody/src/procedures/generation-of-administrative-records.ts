// Sections 5.1 and 6.2 of draft-ietf-dtn-bpbis-00, whose numbering the files here follow.
import {
  createBundle,
  encodeAdminRecord,
  isNullEid,
  nodeEid,
  PRIORITY,
  subjectOf,
  supportsReports,
  type AdminRecord,
  type Data,
  type DialectName,
  type Eid,
  type FormatName,
  type ReportKind,
  type Reason,
} from '@caravan/bundle';
import { ownIdFor } from '@caravan/platform';
import { BLANK_ITEM, forBus, type Parcel } from '../parcel.js';
import type { Transaction } from '../transaction.js';

/** Applications' bundles are numbered below this, so the two never share a creation timestamp. */
const FIRST_SEQUENCE = 2 ** 31;

/** A bundle of the agent's own that has no creation timestamp yet. */
interface Draft {
  readonly format: FormatName;
  readonly source?: Eid;
  readonly destination: Eid;
  readonly priority: number;
  readonly lifetimeMs?: number;
  readonly content: { record: AdminRecord; dialect?: DialectName } | { payload: Data };
}

interface Aggregate {
  readonly format: FormatName;
  readonly custodian: Eid;
  readonly accepted: boolean;
  readonly reason: Reason;
  readonly ids: Set<number>;
}

function fillsOf(ids: Set<number>): { first: number; count: number }[] {
  const fills: { first: number; count: number }[] = [];
  for (const id of [...ids].sort((a, b) => a - b)) {
    const last = fills.at(-1);
    if (last && last.first + last.count === id) last.count++;
    else fills.push({ first: id, count: 1 });
  }
  return fills;
}

function aggregateDraft({ format, custodian, accepted, reason, ids }: Aggregate): Draft {
  const record = {
    kind: 'aggregate-custody-signal',
    accepted,
    reason,
    fills: fillsOf(ids),
  } as const;
  return { format, destination: custodian, priority: PRIORITY.expedited, content: { record } };
}

/** The bundles that one transaction makes. They are stored, and then pass security like any other. */
export class Outbox {
  private readonly drafts: Draft[] = [];
  private readonly aggregates: Aggregate[] = [];

  get isEmpty(): boolean {
    return this.drafts.length === 0 && this.aggregates.length === 0;
  }

  add(draft: Draft): void {
    this.drafts.push(draft);
  }

  /** One aggregate custody signal answers all bundles of the batch that fared alike. */
  aggregate(signal: Omit<Aggregate, 'ids'>, custodyId: number): void {
    const same = this.aggregates.find(
      ({ custodian, accepted, reason }) =>
        custodian === signal.custodian && accepted === signal.accepted && reason === signal.reason,
    );
    if (same) same.ids.add(custodyId);
    else this.aggregates.push({ ...signal, ids: new Set([custodyId]) });
  }

  async store({ agent, nowMs }: Transaction): Promise<void> {
    const { config, log } = agent.context;
    const drafts = [...this.drafts, ...this.aggregates.map(aggregateDraft)];
    if (agent.store.catalogue.usedBytes > config.storage.quota) {
      return agent.context.tallies.add('reports.suppressed', {}, drafts.length);
    }
    const first = await agent.sequences.take(drafts.length);
    const items = drafts.flatMap((draft, step) => {
      const { format, destination, priority, content } = draft;
      const lifetimeMs = draft.lifetimeMs ?? config.reports.lifetime;
      try {
        const bundle = createBundle({
          format,
          source: draft.source ?? nodeEid(format, ownIdFor(config, destination)),
          destination,
          createdAtMs: nowMs,
          sequence: FIRST_SEQUENCE + ((first + step) % FIRST_SEQUENCE),
          lifetimeMs,
          handling: { administrative: 'record' in content, priority },
          payload:
            'record' in content
              ? encodeAdminRecord(format, content.record, content.dialect)
              : content.payload,
        });
        const service = { priority, critical: false, bestEffort: false, reliable: false };
        const times = { receivedAtMs: nowMs, expiresAtMs: nowMs + lifetimeMs };
        return { ...BLANK_ITEM, ...times, service, bundle: forBus(bundle) };
      } catch (error) {
        if (agent.logLimit.allows())
          log.warn({ err: error, destination }, 'cannot answer a bundle');
        return [];
      }
    });
    agent.store.add({ kind: 'security' }, items);
  }
}

/** Reports those of the events that the bundle asks to hear of, or all if it is `unasked`. */
export function reportStatus(
  transaction: Transaction,
  { bundle, handling }: Pick<Parcel, 'bundle' | 'handling'>,
  events: readonly ReportKind[],
  reason: Reason = 'no-information',
  { unasked = false, mandatory = false } = {},
): void {
  if (!unasked && handling.reports.length === 0) return;
  const { agent, nowMs, outbox } = transaction;
  const { format, primary } = bundle;
  const kinds = unasked ? events : events.filter((kind) => handling.reports.includes(kind));
  if (kinds.length === 0 || handling.administrative || !supportsReports(format)) return;
  if (isNullEid(primary.reportTo) || isNullEid(primary.source)) return;
  if (!mandatory && !agent.reportLimit.allows()) {
    return agent.context.tallies.add('reports.suppressed');
  }
  const atMs = handling.statusTime ? nowMs : undefined;
  const record: AdminRecord = {
    kind: 'status-report',
    events: kinds.map((kind) => ({ kind, atMs })),
    reason,
    subject: subjectOf(bundle),
  };
  outbox.add({
    format,
    destination: primary.reportTo,
    priority: PRIORITY.normal,
    content: { record },
  });
}
