import {
  compileEidPattern,
  DIALECT_NAMES,
  FORMAT_NAMES,
  nodeOf,
  parseEid,
  VIOLATION_CODES,
} from '@caravan/bundle';
import { checked } from '@caravan/documents';
import * as z from 'zod';
import { BLOCK_NAMES } from './block-names.js';
import { asNodePattern } from './patterns.js';

const text = <T>(parse: (input: string) => T): z.ZodType<T, string> =>
  z.string().transform(checked(parse));

/** A pattern that can match nothing would leave its rule silently unused. */
function parsePattern(pattern: string): string {
  if (!/^(\*|[a-z][a-z0-9+.-]*:)[\x21-\x7e]*$/.test(pattern) || pattern.includes(',')) {
    throw new RangeError(
      `${JSON.stringify(pattern)} is not an endpoint pattern; write it like ipn:2.1, ipn:2.* or ` +
        'dtn://node/*, and several as a list in [brackets]',
    );
  }
  compileEidPattern(pattern);
  return pattern;
}

function oneOrMore<Item extends z.ZodType>(
  item: Item,
  example: string,
): z.ZodType<z.output<Item>[]> {
  return z
    .union([item, z.array(item).min(1)], `write ${example}, or a list of those`)
    .transform((value) => (Array.isArray(value) ? value : [value]) as z.output<Item>[]);
}

/** `true` is one item with every default, and `false` is none. */
function steps<Item extends z.ZodType>(item: Item): z.ZodType<z.output<Item>[]> {
  return z
    .union([z.boolean(), item, z.array(item)], 'write true, false, its fields, or a list of those')
    .transform((value) => {
      if (typeof value === 'boolean') return value ? [item.parse({})] : [];
      return (Array.isArray(value) ? value : [value]) as z.output<Item>[];
    });
}

const A_NODE = 'a node like ipn:2.0 or dtn://alpha';
const LINKS = ['tcpcl', 'tcpclv3', 'stcp', 'udp', 'ltp'] as const;

const endpoint = text(parseEid);
const node = text((input) => nodeOf(parseEid(input)));
const endpoints = oneOrMore(text(parsePattern), 'an endpoint like ipn:2.1 or ipn:2.*');
const nodes = oneOrMore(
  text((input) => asNodePattern(parsePattern(input))),
  A_NODE,
);
const keyName = z.string().min(1).max(200);
const dialect = z.enum(DIALECT_NAMES);
const A_BLOCK = `a type number, or one of ${BLOCK_NAMES.join(', ')}`;
const blocks = oneOrMore(
  z.union([z.int().min(0), z.enum(BLOCK_NAMES)], `write ${A_BLOCK}`),
  A_BLOCK,
);
const hash = z.enum(['sha256', 'sha384', 'sha512']);
const scope = z.int().min(0).max(7).describe("bp7: RFC 9173's scope flags. Default 7.");
const action = z.enum(['admit', 'refuse']).describe('Whether such a bundle is taken at all.');
const name = z.string().min(1).max(100).describe('Shown with each refusal that the rule causes.');

const when = z
  .strictObject({
    source: endpoints.describe("The bundle's source."),
    destination: endpoints.describe("The bundle's destination."),
    neighbour: nodes.describe('The node that it came from, or under `hops` also goes to.'),
    proven: z.boolean().describe('Whether the neighbour is proven, and not only claimed.'),
    format: oneOrMore(z.enum(FORMAT_NAMES), `one of ${FORMAT_NAMES.join(', ')}`),
    block: blocks.describe('The bundle has a block of one of these types.'),
    link: oneOrMore(z.enum(LINKS), `one of ${LINKS.join(', ')}`).describe(
      'The kind of link to the neighbour.',
    ),
    origin: z.enum(['local', 'link']).describe('Whether this node made it or received it.'),
    local: z.boolean().describe('Whether this node is its destination.'),
    administrative: z.boolean().describe('Whether it is a report, a signal or a wrapper.'),
  })
  .partial()
  .describe('All conditions must hold. In a list, any one value will do.');

const hopSettings = z.strictObject({
  require: z.enum(['mac', 'mac-or-tls', 'nothing']).describe('What authenticates an arrival.'),
  add: z.enum(['mac', 'mac-unless-tls', 'nothing']).describe('What a departure is given.'),
  key: keyName.describe('Default: the secret whose owner is the neighbour.'),
  tls: z.enum(['required', 'optional']).describe('Mutually authenticated TLS, both ways.'),
  dialect: dialect.describe("bp6: how this node's blocks and records are written."),
  tolerate: z.array(z.enum(VIOLATION_CODES)).describe('Conformance rules that it may break.'),
  reactiveFragmentation: z.boolean().describe('Whether a broken transfer may yield a fragment.'),
  wrap: z
    .boolean()
    .describe('bp7: whether a bundle that cannot take a BIB goes inside one that can.'),
  hash: hash.describe("bp7: the hash of the hop's BIB. Default sha384."),
  scope,
});

const expectation = z.strictObject({
  from: nodes
    .optional()
    .describe("The security source. For `signed`, default: the bundle's source."),
  key: keyName.optional().describe('Default: a key chosen by its owner.'),
  blocks: blocks.optional().describe('What must be covered. Default: the payload.'),
  required: z.boolean().default(true).describe('False: checked only where present.'),
  role: z.enum(['verifier', 'acceptor']).optional().describe('What a waypoint does with it.'),
  onFailure: z.enum(['refuse', 'drop-block', 'continue']).default('refuse'),
});

const acceptSettings = z.strictObject({
  action,
  signed: steps(expectation).describe('The PIBs or BIBs that a bundle must have.'),
  encrypted: steps(expectation).describe('The PCBs, ESBs or BCBs that a bundle must have.'),
  dialect: dialect.describe('bp6: how its end-to-end blocks are written.'),
  unwrap: z.enum(['authenticated', 'always', 'never']).describe('Which wrappers are opened.'),
  report: z.boolean().describe('Whether a refusal may be answered with a deletion report.'),
});

const keyReuse = z
  .strictObject({
    seconds: z.number().positive().max(86_400).default(60),
    bundles: z
      .int()
      .min(1)
      .max(2 ** 28)
      .default(2 ** 20),
  })
  .describe('How long one content key serves one destination.');

const protection = {
  key: keyName.describe('Default: a key chosen by its owner.'),
  as: endpoint.describe("The security source. Default: this node's ID."),
  scope,
  wrapKey: z.boolean().describe('bp7: use a content key, wrapped under `key`.'),
  crc: z.enum(['none', 'crc16', 'crc32']).describe("bp7: the new block's CRC."),
  keyReuse,
};

const signing = z
  .strictObject({
    ...protection,
    to: node.describe("The security destination. Default: the bundle's destination."),
    blocks: blocks.describe('bp7: the targets. Default: the payload.'),
    hash: hash.describe('bp7. Default sha384.'),
  })
  .partial();

const cipher = z.enum(['aes-128', 'aes-256']).describe('bp7. Default aes-256.');

const encrypting = z
  .strictObject({
    ...protection,
    to: oneOrMore(node, A_NODE).describe(
      'The security destination. Outside bp7 there may be several.',
    ),
    blocks: blocks.describe('Default: the payload. Outside bp7, other blocks get an ESB.'),
    cipher,
    bibs: z
      .union(
        [z.literal('clear'), z.strictObject({ as: endpoint })],
        'write clear, or like { as: ipn:1.2 }',
      )
      .describe("bp7, for HDTN: the targets' BIBs stay in clear, or their BCBs name this source."),
  })
  .partial();

const tunnel = z.strictObject({
  to: node.describe('The gateway that unwraps it.'),
  format: z.enum(['bp7', 'bp6']).default('bp7').describe('The format of the wrapper.'),
  key: protection.key.optional(),
  cipher: cipher.optional(),
  wrapKey: protection.wrapKey.optional(),
  keyReuse: keyReuse.optional(),
});

const protectSettings = z.strictObject({
  action,
  sign: steps(signing).describe('Adds a PIB or BIB.'),
  encrypt: steps(encrypting).describe('Adds a PCB, ESB or BCB.'),
  order: z.enum(['sign-first', 'encrypt-first']).describe('bp7 always signs first.'),
  dialect: dialect.describe('bp6. Default: that of the security destination.'),
  encapsulate: z
    .union([z.literal(false), tunnel], 'write it like { to: ipn:7.0 }, or false')
    .describe('Hides the bundle in another.'),
});

/** A heading with nothing under it is an empty list. */
function rules<Shape extends z.ZodRawShape>(
  settings: z.ZodObject<Shape>,
): z.ZodType<Rule<z.output<z.ZodObject<Shape>>>[]> {
  const rule = z.strictObject({ name, when, ...settings.shape }).partial();
  return z
    .array(rule)
    .nullish()
    .transform((list) => (list ?? []) as Rule<z.output<z.ZodObject<Shape>>>[]);
}

export const policySchema = z
  .strictObject({
    version: z.literal(1, 'this Caravan reads version 1 of the policy language').optional(),
    hops: rules(hopSettings).describe('Between this node and a neighbour, in both directions.'),
    accept: rules(acceptSettings).describe('What a received bundle must have, end to end.'),
    protect: rules(protectSettings).describe('What is added to a bundle that goes elsewhere.'),
    paths: z
      .array(z.array(node).min(2))
      .default([])
      .describe('Orders in which bundles pass nodes, to find overlapping security paths.'),
  })
  .meta({ title: 'Caravan security policy' });

export type Conditions = z.output<typeof when>;
export type Rule<Settings> = Partial<Settings> & { name?: string; when?: Conditions };

type WithOptional<T, K extends keyof T> = Omit<T, K> & Partial<Pick<T, K>>;
export type HopSettings = WithOptional<z.output<typeof hopSettings>, 'key'>;
export type AcceptSettings = WithOptional<z.output<typeof acceptSettings>, 'dialect'>;
export type ProtectSettings = WithOptional<z.output<typeof protectSettings>, 'dialect'>;
export type Expectation = z.output<typeof expectation>;
export type Signing = z.output<typeof signing>;
export type Encrypting = z.output<typeof encrypting>;
export type Tunnel = z.output<typeof tunnel>;

/** For editors. `npm run schemas` writes it to schemas/. */
export function policyJsonSchema(): object {
  return z.toJSONSchema(policySchema, { io: 'input' });
}
