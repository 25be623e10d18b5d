// Judges a batch, and hands what it admits and what it refuses to custody.
import {
  bundleId,
  decodeBundle,
  encodeBundle,
  handlingOf,
  NO_BYTES,
  nodeOf,
  unlessMalformed,
  type BundleBytes,
  type Eid,
} from '@caravan/bundle';
import {
  CustodyServiceDefinition,
  Origin,
  OriginKind,
  Verdict,
  type Admitted,
  type AdmitRequest,
  type BundleBytes as WireBytes,
  type OriginateRequest,
  type Outcome,
  type Refused,
  type Service,
  type Submission,
  type SubmitRequest,
} from '@caravan/contracts';
import {
  BATCH_BYTES,
  concludeBatch,
  followBatch,
  InvalidRequestError,
  withTrace,
  type Caller,
  type ServiceContext,
} from '@caravan/platform';
import {
  admit,
  submit,
  type Admission,
  type Arrival,
  type Assurance,
  type Enforcer,
  type Judgement,
} from '@caravan/policy';
import { securityReasonCode } from '@caravan/protection';
import { watchingPayloads, type Enforcers } from './enforcers.js';
import { blobsOf, spentBlobs, type Handover } from './handover.js';
import { outcomeOf, type Setback, type Setbacks } from './setbacks.js';
import { factsOf, tracingKeys } from './tracing.js';

const CUSTODY_TIMEOUT_MS = 8000;
/** Protection makes bundles grow, so one batch may need several calls to custody. */
const RECEIVE_BYTES = 2 * BATCH_BYTES;
const MAX_DETAIL_LENGTH = 400;
const NO_BUNDLE: BundleBytes = { head: NO_BYTES, tail: NO_BYTES };
const CUSTODY_AWAY: Outcome = { verdict: Verdict.RETRY, reason: 'custody-unavailable', detail: '' };

interface Outcomes {
  outcomes: Outcome[];
}

function arrivalOf(origin: Origin, truncated: boolean): Arrival {
  const reassembled = origin.kind === OriginKind.REASSEMBLY;
  const authenticated = reassembled && origin.hopAuthenticated;
  return {
    neighbour: origin.neighbour ? nodeOf(origin.neighbour as Eid) : undefined,
    tls: origin.proven,
    link: origin.link,
    formats: origin.formats,
    truncated,
    reassembled,
    authenticated,
    proven: origin.proven || authenticated,
  };
}

/** A wrapper waits in the queue as urgently as the bundle inside it would have. */
function serviceFor({ wrapped }: Admission, asked: Service | undefined): Service | undefined {
  if (asked || !wrapped) return asked;
  const { priority, critical, bestEffort, reliable } = handlingOf(wrapped);
  return { priority, critical, bestEffort, reliable };
}

function admittedOf(
  admission: Admission,
  offered: WireBytes,
  service: Service | undefined,
): Admitted {
  return {
    bundle: withTrace(encodeBundle(admission.bundle) as WireBytes, offered),
    protection: admission.assurance as Admitted['protection'],
    service: serviceFor(admission, service),
    via: admission.via ?? '',
    reassemble: admission.reassemble ?? false,
    reassembleRange: admission.range,
    dialect: admission.dialect ?? '',
    signalDialect: admission.signalDialect ?? '',
  };
}

export class Intake {
  private readonly custody: Caller<typeof CustodyServiceDefinition>;

  constructor(
    private readonly context: ServiceContext,
    private readonly enforcers: Enforcers,
    private readonly setbacks: Setbacks,
  ) {
    this.custody = context.bus.caller(CustodyServiceDefinition);
  }

  /** Whatever cla says, its bundles came from a link, and nothing has authenticated them yet. */
  admit({ origin: claimed, bundles, truncated }: AdmitRequest): Promise<Outcomes> {
    if (claimed === undefined) throw new InvalidRequestError('a batch needs an origin');
    const origin = { ...claimed, kind: OriginKind.LINK, hopAuthenticated: false };
    const arrival = arrivalOf(origin, truncated);
    return this.take(origin, bundles, [], (bytes, node) => admit(bytes, arrival, node));
  }

  submit({ submissions }: SubmitRequest): Promise<Outcomes> {
    return this.takeSubmitted(Origin.create({ kind: OriginKind.APPLICATION }), submissions, submit);
  }

  originate({ origin, submissions }: OriginateRequest): Promise<Outcomes> {
    if (origin?.kind !== OriginKind.REASSEMBLY) {
      return this.takeSubmitted(Origin.create({ kind: OriginKind.AGENT }), submissions, submit);
    }
    const arrival = arrivalOf(origin, false);
    return this.takeSubmitted(origin, submissions, (bytes, node) => {
      const earlier = submissions.find(({ bundle }) => bundle === bytes)?.protection;
      return admit(bytes, { ...arrival, earlier: earlier as Assurance | undefined }, node);
    });
  }

  private takeSubmitted(
    origin: Origin,
    submissions: Submission[],
    judge: typeof submit,
  ): Promise<Outcomes> {
    const bundles = submissions.map(({ bundle }) => bundle ?? NO_BUNDLE);
    const services = submissions.map(({ service }) => service);
    return this.take(origin, bundles, services, judge);
  }

  private async take(
    origin: Origin,
    bundles: readonly BundleBytes[],
    services: readonly (Service | undefined)[],
    judge: (bytes: BundleBytes, node: Enforcer) => Promise<Judgement>,
  ): Promise<Outcomes> {
    const spans = followBatch('security.admit', bundles, (bytes) => bytes as WireBytes);
    spans?.forEach((span, at) => span.note(factsOf(bundles[at] ?? NO_BUNDLE)));
    const work = this.judgeAndHandOver(origin, bundles, services, judge);
    return { outcomes: await concludeBatch(spans, work) };
  }

  private async judgeAndHandOver(
    origin: Origin,
    bundles: readonly BundleBytes[],
    services: readonly (Service | undefined)[],
    judge: (bytes: BundleBytes, node: Enforcer) => Promise<Judgement>,
  ): Promise<Outcome[]> {
    const made: string[] = [];
    const hasBlobs = bundles.some(({ payload }) => payload);
    const current = await this.enforcers.current();
    const node = hasBlobs
      ? watchingPayloads(current, (data) => made.push(...blobsOf(data)))
      : current;
    const judgements = await this.setbacks.each(bundles, (bytes) =>
      judge(bytes, tracingKeys(node, bytes)),
    );

    const outcomes = new Array<Outcome>(bundles.length);
    const handovers: Handover[] = [];
    judgements.forEach((judgement, at) => {
      const bytes = bundles[at] ?? NO_BUNDLE;
      const result = judgement.ok ? this.encode(judgement, bytes, services[at]) : judgement;
      if ('reason' in result) outcomes[at] = outcomeOf(result);
      if ('reason' in result && result.waits) return;
      const neighbour = (judgement.ok && judgement.neighbour) || origin.neighbour;
      const handover = this.handoverFor(handovers, origin, neighbour);
      const entry = 'reason' in result ? this.refusedOf(result, bytes, origin) : result;
      if ('reason' in entry) handover.refused.push(entry);
      else handover.admitted.push(entry);
      ('reason' in entry ? handover.refusedPlaces : handover.admittedPlaces).push(at);
      handover.bytes += (entry.bundle?.head.length ?? 0) + (entry.bundle?.tail.length ?? 0);
    });

    for (const handover of handovers) await this.handOver(handover, outcomes);
    if (hasBlobs) this.discard(spentBlobs(made, bundles, handovers, outcomes));
    this.count(judgements);
    return outcomes;
  }

  private discard(spent: string[]): void {
    if (spent.length === 0) return;
    this.custody
      .renew({ leases: [], blobs: [], spentBlobs: spent, wantsRoom: false })
      .catch((error: unknown) => this.context.log.debug({ err: error }, 'left to the sweep'));
  }

  private encode(admission: Admission, bytes: BundleBytes, service?: Service): Admitted | Setback {
    try {
      return admittedOf(admission, bytes as WireBytes, service);
    } catch (error) {
      return this.setbacks.afterFailure(bytes, error);
    }
  }

  private handoverFor(handovers: Handover[], origin: Origin, neighbour: string): Handover {
    const open = handovers.findLast((each) => each.origin.neighbour === neighbour);
    if (open && open.bytes < RECEIVE_BYTES) return open;
    const handover = {
      // TLS has proved the node at the other end of the link, and no other.
      origin: { ...origin, neighbour, proven: origin.proven && neighbour === origin.neighbour },
      admitted: [],
      admittedPlaces: [],
      refused: [],
      refusedPlaces: [],
      bytes: 0,
    };
    handovers.push(handover);
    return handover;
  }

  private refusedOf(setback: Setback, offered: BundleBytes, origin: Origin): Refused {
    const { reason, rule, remedy, inner: bytes = offered, report = false } = setback;
    const detail = setback.detail.slice(0, MAX_DETAIL_LENGTH);
    if (remedy) this.setbacks.alarm(`key-missing ${rule}`, remedy);
    this.context.audit({
      kind: 'security-failure',
      action: reason,
      actor: origin.neighbour || (origin.link ? `a ${origin.link} link` : 'this node'),
      subject: unlessMalformed(() => bundleId(decodeBundle(bytes))) ?? 'an unreadable bundle',
      detail: rule ? `${detail} (rule ${rule})` : detail,
    });
    const isAboutSecurity = /^(bib|bcb|signature|encryption|security)-/.test(reason);
    const reportCode = isAboutSecurity ? securityReasonCode(reason) : 0;
    return { bundle: bytes as WireBytes, reason, detail, rule, report, reportCode };
  }

  /** A refusal counts only once custody has recorded it. */
  private async handOver(handover: Handover, outcomes: Outcome[]): Promise<void> {
    const { origin, admitted, refused, admittedPlaces, refusedPlaces } = handover;
    try {
      const request = { origin, admitted, refused, spentBlobs: [] };
      const stored = await this.custody.receive(request, CUSTODY_TIMEOUT_MS);
      admittedPlaces.forEach(
        (place, at) => (outcomes[place] = stored.outcomes[at] ?? CUSTODY_AWAY),
      );
    } catch (error) {
      this.context.log.debug({ err: error }, 'custody has not taken a batch');
      for (const place of [...admittedPlaces, ...refusedPlaces]) outcomes[place] = CUSTODY_AWAY;
    }
  }

  private count(judgements: readonly (Judgement | Setback)[]): void {
    const totals = new Map<string, number>();
    const add = (result: string): unknown => totals.set(result, (totals.get(result) ?? 0) + 1);
    for (const judgement of judgements) {
      add(judgement.ok ? 'admitted' : judgement.reason);
      if (!judgement.ok || !judgement.assurance) continue;
      if (judgement.assurance.hopAuthenticated) add('hop-authenticated');
      if (judgement.assurance.signers.length > 0) add('signature-verified');
      if (judgement.assurance.encrypted) add('decrypted');
    }
    totals.forEach((total, result) =>
      this.context.tallies.add('security.results', { result }, total),
    );
  }
}
