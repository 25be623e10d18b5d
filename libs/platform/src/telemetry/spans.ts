// A trace belongs to a bundle and not to a call, since calls carry batches. So its context travels
// in the `trace` field beside the bundle, through the bus, gRPC and the store. A bundle that is not
// sampled has no such field, and no span is made for it.
import { Verdict, type Outcome } from '@caravan/contracts';
import type { Span, SpanContext } from '@opentelemetry/api';
import type { Logger } from '../log.js';
import type { Sampler } from './sampling.js';

export interface Carrier {
  /** A W3C `traceparent`. */
  trace?: string | undefined;
}

/** The names go without `caravan.`. Never give a payload, a key, or the text of an error. */
export type Facts = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Tracing {
  readonly sampler: Sampler;
  readonly log: Logger;
  begin(name: string, parent: SpanContext | undefined, startMs: number | undefined): Span;
}

const TRACEPARENT = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;
const SAMPLED = 1;
const STATUS_ERROR = 2;
/** Endpoint IDs are a peer's text. */
const MAX_FACT_LENGTH = 256;

let tracing: Tracing | undefined;

export function useTracing(next: Tracing | undefined): void {
  tracing = next;
}

function contextOf(trace: string | undefined): SpanContext | undefined {
  const [, traceId, spanId, flags] = (trace && TRACEPARENT.exec(trace)) || [];
  if (!traceId || !spanId || !flags) return undefined;
  return { traceId, spanId, traceFlags: parseInt(flags, 16), isRemote: true };
}

/** What a log line about a bundle says of its trace. */
export function traceFields(trace: string | undefined): Record<string, string> {
  const context = contextOf(trace);
  return context ? { trace_id: context.traceId, span_id: context.spanId } : {};
}

/** One step of one bundle. It is also a line in the log. */
export class BundleSpan {
  /** For the steps that follow from this one. */
  readonly trace: string;
  private readonly facts: Record<string, unknown> = {};

  constructor(
    private readonly name: string,
    private readonly span: Span,
    private readonly log: Logger,
  ) {
    const { traceId, spanId } = span.spanContext();
    this.trace = `00-${traceId}-${spanId}-01`;
  }

  note(facts: Facts): this {
    for (const [name, value] of Object.entries(facts)) {
      if (value === undefined || value === '') continue;
      const short = typeof value === 'string' ? value.slice(0, MAX_FACT_LENGTH) : value;
      this.span.setAttribute(`caravan.${name}`, (this.facts[name] = short));
    }
    return this;
  }

  /** `failure` is a fixed word. */
  end(failure?: string): void {
    if (failure)
      this.note({ reason: failure }).span.setStatus({ code: STATUS_ERROR, message: failure });
    this.span.end();
    // The line that names the bundle is the way from its ID to its trace.
    const level = 'bundle' in this.facts ? 'info' : 'debug';
    this.log[level]({ ...this.facts, ...traceFields(this.trace) }, this.name);
  }

  conclude(outcome: Outcome | undefined): void {
    if (outcome === undefined) return this.end('no-answer');
    this.note({ verdict: Verdict[outcome.verdict]?.toLowerCase() });
    this.end(outcome.verdict === Verdict.STORED ? undefined : outcome.reason || 'failed');
  }
}

/** Where a bundle enters the node: begins its trace, if it is sampled. */
export function startTrace(name: string, parentTrace?: string): BundleSpan | undefined {
  if (tracing === undefined) return undefined;
  const parent = parentTrace === undefined ? undefined : contextOf(parentTrace);
  if (!tracing.sampler(parent && (parent.traceFlags & SAMPLED) !== 0)) return undefined;
  return new BundleSpan(name, tracing.begin(name, parent, undefined), tracing.log);
}

/** The next step of a bundle, if it has a trace. */
export function follow(
  name: string,
  carrier: Carrier | undefined,
  startMs?: number,
): BundleSpan | undefined {
  if (tracing === undefined || carrier?.trace === undefined) return undefined;
  const parent = contextOf(carrier.trace);
  return parent && new BundleSpan(name, tracing.begin(name, parent, startMs), tracing.log);
}

/**
 * The next step of each bundle of a batch that has a trace, by its place. Each carrier is changed,
 * so that what is done with it from now on follows from that step.
 */
export function followBatch<T>(
  name: string,
  batch: readonly T[],
  carrierOf: (member: T) => Carrier | undefined,
): Map<number, BundleSpan> | undefined {
  if (tracing === undefined) return undefined;
  let spans: Map<number, BundleSpan> | undefined;
  batch.forEach((member, at) => {
    const carrier = carrierOf(member);
    const span = follow(name, carrier);
    if (carrier === undefined || span === undefined) return;
    carrier.trace = span.trace;
    (spans ??= new Map()).set(at, span);
  });
  return spans;
}

/** Ends the spans of a batch with its outcomes, or with the failure of the whole. */
export function concludeBatch(
  spans: ReadonlyMap<number, BundleSpan> | undefined,
  work: Promise<Outcome[]>,
): Promise<Outcome[]> {
  if (spans === undefined) return work;
  const conclude = (outcomes: Outcome[]): void =>
    spans.forEach((span, at) => span.conclude(outcomes[at]));
  work.then(conclude, () => conclude([]));
  return work;
}

/** A copy that carries the trace of `from`, or the thing itself if there is none. */
export function withTrace<T extends object>(thing: T, from: Carrier | undefined): T & Carrier {
  return from?.trace === undefined ? thing : { ...thing, trace: from.trace };
}
