// Judges the batches that come in, from links, applications and the node itself.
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
  type Admitted,
  type AdmitRequest,
  type AdmitResponse,
  type BundleBytes as WireBytes,
  type OriginateRequest,
  type Refused,
  type Service,
  type Submission,
  type SubmitRequest,
  type Turn,
} from '@caravan/contracts';
import {
  blobsOf,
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
import type { CarriedPayloads } from './carried-payloads.js';
import { watchingPayloads, type Enforcers } from './enforcers.js';
import { Handover } from './handover.js';
import { HeadStarts } from './head-starts.js';
import { outcomeOf, type Setback, type Setbacks } from './setbacks.js';
import { factsOf, tracingKeys } from './tracing.js';

const MAX_DETAIL_LENGTH = 400;
const NO_BUNDLE: BundleBytes = { head: NO_BYTES, tail: NO_BYTES };

type Judge = (bytes: BundleBytes, node: Enforcer, place: number) => Promise<Judgement>;

interface Batch {
  readonly origin: Origin;
  readonly bundles: readonly BundleBytes[];
  /** By place, what an application has asked for. */
  readonly services?: readonly (Service | undefined)[];
  readonly turn?: Turn | undefined;
}

interface Passed {
  readonly ok: true;
  readonly admitted: Admitted;
  readonly neighbour: string | undefined;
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

function passedOf(admission: Admission, offered: WireBytes, service: Service | undefined): Passed {
  const admitted = {
    bundle: withTrace(encodeBundle(admission.bundle) as WireBytes, offered),
    protection: admission.assurance as Admitted['protection'],
    service: serviceFor(admission, service),
    via: admission.via ?? '',
    reassemble: admission.reassemble ?? false,
    reassembleRange: admission.range,
    dialect: admission.dialect ?? '',
    signalDialect: admission.signalDialect ?? '',
  };
  return { ok: true, admitted, neighbour: admission.neighbour };
}

export class Intake {
  private readonly custody: Caller<typeof CustodyServiceDefinition>;
  private readonly headStarts = new HeadStarts();

  constructor(
    private readonly context: ServiceContext,
    private readonly enforcers: Enforcers,
    private readonly setbacks: Setbacks,
    private readonly payloads: CarriedPayloads,
  ) {
    this.custody = context.bus.caller(CustodyServiceDefinition);
  }

  /** Whatever cla says, its bundles came from a link, and nothing has authenticated them yet. */
  admit({ origin: claimed, bundles, truncated, turn }: AdmitRequest): Promise<AdmitResponse> {
    if (claimed === undefined) throw new InvalidRequestError('a batch needs an origin');
    const origin = { ...claimed, kind: OriginKind.LINK, hopAuthenticated: false };
    const arrival = arrivalOf(origin, truncated);
    return this.take({ origin, bundles, turn }, (bytes, node) => admit(bytes, arrival, node));
  }

  submit({ submissions }: SubmitRequest): Promise<AdmitResponse> {
    return this.takeSubmitted(Origin.create({ kind: OriginKind.APPLICATION }), submissions, submit);
  }

  originate({ origin, submissions }: OriginateRequest): Promise<AdmitResponse> {
    if (origin?.kind !== OriginKind.REASSEMBLY) {
      return this.takeSubmitted(Origin.create({ kind: OriginKind.AGENT }), submissions, submit);
    }
    const arrival = arrivalOf(origin, false);
    return this.takeSubmitted(origin, submissions, (bytes, node, at) => {
      const earlier = submissions[at]?.protection;
      return admit(bytes, { ...arrival, earlier: earlier as Assurance | undefined }, node);
    });
  }

  private takeSubmitted(
    origin: Origin,
    submissions: Submission[],
    judge: Judge,
  ): Promise<AdmitResponse> {
    const bundles = submissions.map(({ bundle }) => bundle ?? NO_BUNDLE);
    const services = submissions.map(({ service }) => service);
    return this.take({ origin, bundles, services }, judge);
  }

  private async take(batch: Batch, judge: Judge): Promise<AdmitResponse> {
    const bundles = batch.bundles.map((bytes) => this.payloads.takeOut(bytes));
    const spans = followBatch('security.admit', bundles, (bytes) => bytes as WireBytes);
    spans?.forEach((span, at) => span.note(factsOf(bundles[at] ?? NO_BUNDLE)));
    const handover = new Handover(batch.origin, batch.bundles);
    try {
      const work = this.judgeAndHandOver({ ...batch, bundles }, judge, handover);
      const outcomes = await concludeBatch(spans, work);
      return { outcomes, replacesPayloads: handover.replacesPayloads(bundles) };
    } finally {
      for (const { payload } of bundles) if (payload) this.payloads.release(payload);
    }
  }

  private async judgeAndHandOver(
    { origin, bundles, services, turn }: Batch,
    judge: Judge,
    handover: Handover,
  ): Promise<AdmitResponse['outcomes']> {
    const made: string[] = [];
    const hasBlobs = bundles.some(({ payload }) => payload);
    const current = await this.enforcers.current();
    const node = hasBlobs
      ? watchingPayloads(current, (data) => made.push(...blobsOf(data)))
      : current;
    const letNextStart = await this.headStarts.wait(turn);
    if (bundles.length === 0) letNextStart();
    const results = await this.setbacks.each(bundles, async (bytes, at) => {
      if (at === bundles.length - 1) letNextStart();
      const judgement = await judge(bytes, tracingKeys(node, bytes), at);
      if (!judgement.ok) return judgement;
      // Encoded at once, so that the decoded bundle is garbage while it is cheap to collect.
      const passed = passedOf(judgement, bytes as WireBytes, services?.[at]);
      const payload = passed.admitted.bundle?.payload;
      if (payload) await this.payloads.write(payload, (blob) => made.push(blob));
      return passed;
    });
    results.forEach((result, at) => {
      if (result.ok) return handover.admit(at, result.admitted, result.neighbour);
      const bytes = bundles[at] ?? NO_BUNDLE;
      const refused = result.waits ? undefined : this.refusedOf(result, bytes, origin);
      handover.turnAway(at, outcomeOf(result), refused);
    });
    this.count(results);

    await handover.send(this.custody, turn, this.context.log);
    if (hasBlobs) this.discard(handover.spentBlobs(made));
    return handover.outcomes;
  }

  private discard(spent: string[]): void {
    if (spent.length === 0) return;
    this.custody
      .renew({ leases: [], blobs: [], spentBlobs: spent, wantsRoom: false })
      .catch((error: unknown) => this.context.log.debug({ err: error }, 'left to the sweep'));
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

  private count(results: readonly (Passed | Setback)[]): void {
    const totals = new Map<string, number>();
    const add = (result: string): unknown => totals.set(result, (totals.get(result) ?? 0) + 1);
    for (const result of results) {
      add(result.ok ? 'admitted' : result.reason);
      const protection = result.ok ? result.admitted.protection : undefined;
      if (protection?.hopAuthenticated) add('hop-authenticated');
      if (protection?.signers.length) add('signature-verified');
      if (protection?.encrypted) add('decrypted');
    }
    totals.forEach((total, result) =>
      this.context.tallies.add('security.results', { result }, total),
    );
  }
}
