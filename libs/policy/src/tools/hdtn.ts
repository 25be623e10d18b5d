import { parseYaml } from '@caravan/documents';
import { Document } from 'yaml';
import * as z from 'zod';
import { Policy } from '../language/policy.js';

/** HDTN's own writer puts numbers in quotes. */
const blockType = z.union(
  [z.int().min(0), z.string().regex(/^\d+$/).transform(Number)],
  'expected a block type',
);

const hdtnRule = z.looseObject({
  description: z.string().default(''),
  securityRole: z.enum(['source', 'verifier', 'acceptor']),
  securitySource: z.string(),
  bundleSource: z.array(z.string()).min(1),
  bundleFinalDestination: z.array(z.string()).min(1),
  securityTargetBlockTypes: z.array(blockType).default([]),
  securityService: z.enum(['integrity', 'confidentiality']),
  securityContext: z.string(),
  securityFailureEventSetReference: z.string().optional(),
  securityContextParams: z
    .array(z.object({ paramName: z.string(), value: z.union([z.string(), z.number()]) }))
    .default([]),
});

const hdtnEvent = z.object({ eventId: z.string(), actions: z.array(z.string()) });

const hdtnFile = z.object({
  bpsecConfigName: z.string().default(''),
  policyRules: z.array(hdtnRule, 'expected the list of rules of an HDTN BPSec policy'),
  securityFailureEventSets: z
    .array(z.object({ name: z.string(), securityOperationEvents: z.array(hdtnEvent) }))
    .default([]),
});

type HdtnRule = z.output<typeof hdtnRule>;
type HdtnEvent = z.output<typeof hdtnEvent>;
type Step = Record<string, unknown>;

export interface ImportedKey {
  readonly name: string;
  readonly file: string;
  readonly use: 'mac' | 'encrypt' | 'wrap';
}

export interface ImportedPolicy {
  readonly text: string;
  /** The key files that have to be imported, each under its name. */
  readonly keys: readonly ImportedKey[];
  /** What could not be carried over, and what Caravan does in its place. */
  readonly losses: readonly { readonly line: number | undefined; readonly message: string }[];
}

const BIB_TYPE = 11;
const CONTEXTS = { integrity: 'hmacSha', confidentiality: 'aesGcm' } as const;
const SETTINGS = {
  protect: { integrity: 'sign', confidentiality: 'encrypt' },
  accept: { integrity: 'signed', confidentiality: 'encrypted' },
} as const;

/** For each parameter of a source: Caravan's setting, and its word for each value. */
const PARAMETERS: Readonly<Record<string, readonly [string, Readonly<Record<string, unknown>>]>> = {
  shaVariant: ['hash', { 256: 'sha256', 384: 'sha384', 512: 'sha512' }],
  aesVariant: ['cipher', { 128: 'aes-128', 256: 'aes-256' }],
  securityBlockCrc: ['crc', { 0: 'none', 1: 'crc16', 2: 'crc32', 16: 'crc16', 32: 'crc32' }],
  scopeFlags: ['scope', { ...[0, 1, 2, 3, 4, 5, 6, 7] }],
};

const KNOWN_FIELDS = [...Object.keys(hdtnRule.shape), 'securityPolicyRuleId'];

/** Converts one rule, and collects its keys and what is lost. */
class RuleImport {
  readonly losses: string[] = [];
  readonly step: Step = {};
  reports = false;

  constructor(
    private readonly rule: HdtnRule,
    private readonly nameKey: (file: string, use: ImportedKey['use']) => string,
  ) {
    const isSource = rule.securityRole === 'source';
    if (rule.securityContext !== CONTEXTS[rule.securityService]) {
      this.losses.push(`securityContext ${rule.securityContext}: RFC 9173's context is used`);
    }
    if (!isSource) Object.assign(this.step, { from: rule.securitySource, role: rule.securityRole });
    else if (!rule.securitySource.includes('*')) this.step.as = rule.securitySource;
    // A BCB takes the BIBs of its targets along by itself.
    const blocks = rule.securityTargetBlockTypes.filter((type) => type !== BIB_TYPE);
    if (blocks.length > 0) this.step.blocks = blocks;
    if (isSource && rule.securityService === 'confidentiality') this.bibs();
    for (const { paramName, value } of rule.securityContextParams) {
      this.parameter(paramName, String(value), isSource);
    }
    for (const field of Object.keys(rule).filter((each) => !KNOWN_FIELDS.includes(each))) {
      this.losses.push(`${field} is not known, and is left out`);
    }
  }

  private bibs(): void {
    if (!this.rule.securityTargetBlockTypes.includes(BIB_TYPE)) this.step.bibs = 'clear';
    else {
      this.losses.push(
        'one BCB over the BIB and the payload would repeat a key and IV, so each gets its own; ' +
          'an HDTN acceptor takes those only with `bibs` (see docs/policy.md)',
      );
    }
  }

  private parameter(name: string, value: string, isSource: boolean): void {
    if (name === 'keyFile' || name === 'keyEncryptionKeyFile') {
      const direct = this.rule.securityService === 'integrity' ? 'mac' : 'encrypt';
      this.step.key = this.nameKey(value, name === 'keyFile' ? direct : 'wrap');
      if (isSource && name !== 'keyFile') this.step.wrapKey = true;
    } else if (name === 'ivSizeBytes') {
      if (isSource && value !== '12') this.losses.push(`ivSizeBytes ${value}: 12 bytes are sent`);
    } else {
      const [setting, words] = (Object.hasOwn(PARAMETERS, name) && PARAMETERS[name]) || [];
      if (setting === undefined || !Object.hasOwn(words ?? {}, value)) {
        this.losses.push(`${name} ${value} is not known, and is left out`);
      } else if (isSource) this.step[setting] = words?.[value];
      else if (setting !== 'crc') {
        this.losses.push(
          `${name} ${value} is not required: a block is checked as it describes itself`,
        );
      }
    }
  }

  /** Caravan refuses a bundle that fails. Only actions that come to the same are carried over. */
  events(events: readonly HdtnEvent[]): void {
    const role = this.rule.securityRole;
    const onPayload =
      (this.step.blocks as number[] | undefined)?.every((type) => type <= 1) ?? true;
    for (const { eventId, actions } of events) {
      if (!eventId.toLowerCase().endsWith(`at${role}`)) continue;
      for (const action of actions) {
        if (action === 'reportReasonCode') this.reports = true;
        else if (action === 'removeSecurityOperationTargetBlock' && role !== 'source') {
          if (!onPayload) this.step.onFailure = 'drop-block';
        } else if (action !== 'failBundleForwarding') {
          this.losses.push(`${action} on ${eventId}: the bundle is refused instead`);
        }
      }
    }
  }
}

const wildcardsIn = (rule: HdtnRule): number =>
  [...rule.bundleSource, ...rule.bundleFinalDestination].join().split('*').length;

/** Converts HDTN's BPSec policy, which is JSON, to Caravan's. */
export function importHdtnPolicy(text: string, file: string): ImportedPolicy {
  const document = parseYaml(text, file);
  const hdtn = document.check(hdtnFile);
  const keys: ImportedKey[] = [];
  const nameKey = (keyFile: string, use: ImportedKey['use']): string => {
    const known = keys.find((key) => key.file === keyFile && key.use === use);
    if (known) return known.name;
    const base = keyFile.replace(/^.*[/\\]|\.[a-z]+$/gi, '').replace(/[^\w.-]/g, '-') || 'key';
    const name = keys.some((key) => key.name === base) ? `${base}-${keys.length + 1}` : base;
    keys.push({ name, file: keyFile, use });
    return name;
  };
  const sections = { accept: new Map<string, Step>(), protect: new Map<string, Step>() };
  const losses: ImportedPolicy['losses'][number][] = [];

  // HDTN takes the narrowest rule, and Caravan the first.
  const ordered = [...hdtn.policyRules.entries()].sort(
    ([, a], [, b]) => wildcardsIn(a) - wildcardsIn(b),
  );
  for (const [index, rule] of ordered) {
    const imported = new RuleImport(rule, nameKey);
    const reference = rule.securityFailureEventSetReference;
    const events = hdtn.securityFailureEventSets.find(({ name }) => name === reference);
    if (reference && !events) imported.losses.push(`there is no event set named ${reference}`);
    imported.events(events?.securityOperationEvents ?? []);

    const section = rule.securityRole === 'source' ? 'protect' : 'accept';
    const when = {
      format: 'bp7',
      source: rule.bundleSource,
      destination: rule.bundleFinalDestination,
    };
    const target = sections[section].get(JSON.stringify(when)) ?? {
      name: `hdtn-${section}-${sections[section].size + 1}`,
      when,
    };
    sections[section].set(JSON.stringify(when), target);
    const steps = (target[SETTINGS[section][rule.securityService]] ??= []) as Step[];
    steps.push(imported.step);
    if (section === 'accept' && steps.some(({ from }) => from !== imported.step.from)) {
      steps.forEach((step) => (step.required = false));
      imported.losses.push('several security sources for the same bundles: none is required');
    }
    if (imported.reports && section === 'accept') target.report = true;
    const line = document.lineOf(['policyRules', index]);
    const label = rule.description.trim() || `rule ${index + 1}`;
    losses.push(...imported.losses.map((loss) => ({ line, message: `${label}: ${loss}` })));
  }

  const policy = new Document(
    {
      version: 1,
      hops: [{ name: 'as-hdtn', when: { format: 'bp7' }, require: 'nothing', add: 'nothing' }],
      ...(sections.accept.size > 0 && { accept: [...sections.accept.values()] }),
      ...(sections.protect.size > 0 && { protect: [...sections.protect.values()] }),
    },
    { aliasDuplicateObjects: false },
  );
  policy.commentBefore =
    ` From HDTN's policy ${JSON.stringify(hdtn.bpsecConfigName)}.\n` +
    ' HDTN does not authenticate hops. Remove the rule as-hdtn to have that.\n' +
    ' A bundle that lacks a block named under `accept` is refused, unless `required: false`.';
  const converted = new Policy(`${file} (converted)`, policy.toString());
  return { text: converted.text, keys, losses };
}
