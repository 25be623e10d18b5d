// Section 5.2 of draft-ietf-dtn-bpbis-00: from a transmission request to a bundle.
import {
  bundleId,
  createBundle,
  encodeBundle,
  FORMAT_NAMES,
  isNullEid,
  NULL_EID,
  parseEid,
  PRIORITY,
  REPORT_KINDS,
  sameEid,
  type BundleBytes,
  type Data,
  type Eid,
  type NewBundle,
} from '@caravan/bundle';
import type { SendResult, Service, Transmission } from '@caravan/contracts';
import { isOwnEndpoint, ownIdFor, type Config } from '@caravan/platform';
import type { ApiCaller } from '../access/caller.js';
import { invalid } from '../api-error.js';

/** The numbers from here up are custody's, for the bundles that the node makes itself. */
const SEQUENCE_LIMIT = 2 ** 31;

/** A request that has been checked, with its defaults filled in. */
export interface Plan {
  readonly fields: Omit<NewBundle, 'createdAtMs' | 'sequence' | 'payload'>;
  readonly clockless: boolean;
  readonly service: Service;
}

export interface Made {
  readonly bundle: BundleBytes;
  readonly service: Service;
  readonly result: SendResult;
}

function choice<T extends string>(what: string, choices: readonly T[], text: string): T {
  if (choices.includes(text as T)) return text as T;
  throw invalid(`${JSON.stringify(text.slice(0, 40))} is not ${what}: use ${choices.join(', ')}`);
}

function defaultSource(destination: Eid, caller: ApiCaller, config: Config): Eid {
  const node = ownIdFor(config, destination);
  if (caller.role === 'operator') return node;
  const exact = caller.endpoints.filter((pattern) => !pattern.includes('*')).map(parseEid);
  const own = exact.filter((endpoint) => isOwnEndpoint(config, endpoint));
  const source = own.find((endpoint) => ownIdFor(config, endpoint) === node) ?? own[0];
  if (source !== undefined) return source;
  throw invalid(`name a source (--from) among ${caller.endpoints.join(', ')}`);
}

function sourceOf(asked: Transmission, to: Eid, caller: ApiCaller, config: Config): Eid {
  if (asked.anonymous && asked.source !== '') throw invalid('an anonymous bundle has no source');
  const named = asked.anonymous ? NULL_EID : asked.source && parseEid(asked.source);
  const source = named || defaultSource(to, caller, config);
  // The null endpoint too has to be granted, or it would be a way round the rules for a source.
  caller.requireEndpoint(source);
  if (isNullEid(source) || isOwnEndpoint(config, source)) return source;
  throw invalid(`the source ${source} is not an endpoint of this node, which is ${config.id}`);
}

export function planTransmission(
  asked: Transmission | undefined,
  caller: ApiCaller,
  config: Config,
): Plan {
  if (!asked?.destination) throw invalid('a transmission needs a destination');
  const destination = parseEid(asked.destination);
  if (isNullEid(destination)) throw invalid(`${destination} is the null endpoint, where nobody is`);
  const source = sourceOf(asked, destination, caller, config);
  const { priority = PRIORITY.normal, critical, bestEffort, reliable } = asked;
  if (bestEffort && reliable) throw invalid('a bundle cannot be both best-effort and reliable');
  const reports = asked.reports.map((kind) => choice('a report', REPORT_KINDS, kind));
  const isGroup =
    asked.group || config.groups.some((group) => sameEid(group.endpoint, destination));
  const service = { priority, critical, bestEffort, reliable };
  const ownReportTo = reports.length > 0 ? ownIdFor(config, source) : undefined;
  return {
    service,
    clockless: asked.clockless || config.api.clockless,
    fields: {
      format: choice('a format', FORMAT_NAMES, asked.format || config.format),
      source,
      destination,
      reportTo: asked.reportTo === '' ? ownReportTo : parseEid(asked.reportTo),
      lifetimeMs: asked.lifetimeMs || config.api.lifetime,
      hopLimit: asked.hopLimit || undefined,
      handling: {
        ...service,
        reports,
        custody: asked.custody,
        doNotFragment: asked.doNotFragment,
        applicationAck: asked.applicationAck,
        singleton: isGroup ? false : undefined,
      },
    },
  };
}

export function makeBundle(plan: Plan, payload: Data, createdAtMs: number, sequence: number): Made {
  const { fields, service } = plan;
  const bundle = createBundle({
    ...fields,
    createdAtMs: plan.clockless ? undefined : createdAtMs,
    sequence: sequence % SEQUENCE_LIMIT,
    payload,
  });
  const { format, primary } = bundle;
  const result = { id: bundleId(bundle), source: primary.source, format, outcome: undefined };
  return { bundle: encodeBundle(bundle), service, result };
}
