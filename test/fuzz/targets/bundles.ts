import { deepStrictEqual, ok } from 'node:assert';
import {
  applyBlockDispositions,
  type Bundle,
  BundleFormatError,
  bundleId,
  CborWriter,
  checkBundle,
  decodeAdminRecord,
  decodeBundle,
  decodeTruncated,
  DIALECT_NAMES,
  encodeAdminRecord,
  encodeToBytes,
  FORMAT_NAMES,
  fragmentBundle,
  locatePayload,
  payloadOf,
  prepareForHop,
  reassemble,
  supportsCustody,
  unlessMalformed,
  withCustodian,
  withPayload,
} from '@caravan/bundle';
import { bundleTree, describeBundle } from '@caravan/inspect';
import { unwrap } from '../../../libs/policy/src/enforce/wrapper.js';
import { mutateBundle, mutateData } from '../mutate-bundle.js';
import { bundlesOf, bytesOf, recordsOf, withoutBlockCrcs } from '../samples.js';
import type { Target } from '../target.js';

const RELAY = 'ipn:99.0';

/** What we write has to decode. A refusal of it is our fault, and must not pass for a typed error. */
function reread(bundle: Bundle): Bundle {
  const read = unlessMalformed(() => decodeBundle(encodeToBytes(bundle)));
  ok(read, 'our own encoding does not decode');
  return read;
}

function fieldsOf({ primary, blocks }: Bundle): unknown {
  const { destination, source, reportTo, custodian, creationTime, sequence, lifetime, flags } =
    primary;
  return [
    [
      destination,
      source,
      reportTo,
      custodian,
      creationTime,
      sequence,
      lifetime,
      flags,
      primary.fragment,
    ],
    blocks.map(({ type, number, flags, eidReferences, data }) => [
      type,
      number,
      flags,
      eidReferences,
      Buffer.from(data as Uint8Array),
    ]),
  ];
}

/** All that a node does to a bundle that it has decoded. None of it may throw. */
function handle(bundle: Bundle, input: Buffer): void {
  ok(input.equals(encodeToBytes({ ...bundle })), 'unchanged bytes have changed');
  const fresh = {
    format: bundle.format,
    primary: { ...bundle.primary, wire: undefined },
    blocks: bundle.blocks.map((block) => ({ ...block, wire: undefined })),
  };
  deepStrictEqual(fieldsOf(reread(fresh)), fieldsOf(bundle));
  JSON.stringify(bundleTree(describeBundle(bundle, { preview: true })));

  const held = supportsCustody(bundle.format) ? withCustodian(bundle, RELAY, 5) : bundle;
  const relayed = reread(
    prepareForHop(applyBlockDispositions(held), { localNode: RELAY, dwellMs: 1500 }),
  );
  deepStrictEqual(bundleId(relayed), bundleId(bundle));
  if (checkBundle(bundle).length > 0) return;
  const fragments = fragmentBundle(bundle, input.length - Math.ceil(payloadOf(bundle).length / 3));
  if (!fragments) return;
  const joined = reread(reassemble(fragments.map(reread), payloadOf(bundle)));
  deepStrictEqual(joined.primary.fragment?.offset ?? 0, bundle.primary.fragment?.offset ?? 0);
}

const formatTargets = FORMAT_NAMES.map((format): Target => ({
  name: `${format} bundles`,
  runs: 1000,
  samples: () =>
    bundlesOf(format)
      .flatMap((bundle) => [bundle, withoutBlockCrcs(bundle)])
      .map(bytesOf),
  mutate: mutateBundle,
  refusals: [],
  run(input) {
    const located = unlessMalformed(() => locatePayload(input));
    const truncated = unlessMalformed(() => decodeTruncated(input));
    if (truncated) reread(truncated);
    const bundle = unlessMalformed(() => decodeBundle(input));
    if (!bundle) return false;
    ok(typeof located === 'object' && located.length === payloadOf(bundle).length);
    return handle(bundle, input);
  },
}));

const recordTarget: Target = {
  name: 'administrative records',
  runs: 2000,
  samples: () => FORMAT_NAMES.flatMap(recordsOf).map(bytesOf),
  mutate(input, random, samples) {
    const bundle = decodeBundle(input);
    return bytesOf({
      ...bundle,
      blocks: mutateData(bundle, bundle.blocks.at(-1)!, random, samples),
    });
  },
  refusals: [BundleFormatError],
  run(input, random) {
    const bundle = decodeBundle(input);
    const dialect = random.pick(DIALECT_NAMES);
    const record = decodeAdminRecord(bundle, dialect);
    if (record.kind === 'unknown') return;
    const written = withPayload(bundle, encodeAdminRecord(bundle.format, record, dialect));
    deepStrictEqual(
      unlessMalformed(() => decodeAdminRecord(written, dialect)),
      record,
    );
  },
};

/** An inner bundle in the administrative record that docs/policy.md sets out. */
function wrapped(inner: Bundle): Buffer[] {
  const bytes = bytesOf(inner);
  const bp7Record = new CborWriter()
    .array(2)
    .uint(3)
    .array(3)
    .uint(0)
    .uint(0)
    .bytes(bytes)
    .finish();
  return [
    bytesOf(withPayload(recordsOf('bp7')[0]!, bp7Record)),
    bytesOf(withPayload(recordsOf('bp6')[0]!, Buffer.concat([Buffer.of(0x70), bytes]))),
  ];
}

const wrapperTarget: Target = {
  name: 'wrapped bundles',
  runs: 300,
  samples: () => FORMAT_NAMES.flatMap((format) => wrapped(bundlesOf(format)[0]!)),
  mutate: recordTarget.mutate,
  refusals: [BundleFormatError],
  async run(input) {
    const inner = await unwrap(decodeBundle(input), { inlineBytes: input.length } as never);
    return inner !== undefined && decodeBundle(inner);
  },
};

export const BUNDLE_TARGETS: readonly Target[] = [...formatTargets, recordTarget, wrapperTarget];
