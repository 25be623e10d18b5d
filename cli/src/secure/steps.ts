import { addBcb, addBib, type SecurityRequest, type TargetSelector } from '@caravan/bpsec';
import {
  addBabs,
  addEsb,
  addPcb,
  addPib,
  securityDestinations,
  type Recipient,
} from '@caravan/bsp';
import {
  isNullEid,
  nodeOf,
  type Bundle,
  type DialectName,
  type Eid,
  type SecurityKind,
} from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import type { Secured } from '@caravan/protection';
import { UsageError } from '../exit.js';
import {
  choose,
  cipherKey,
  macKey,
  recipientKey,
  signingKey,
  type Candidate,
} from './key-choice.js';

export interface Named<T> {
  readonly subject: T;
  readonly keyName?: string | undefined;
}

export interface SecureOptions {
  readonly add: readonly SecurityKind[];
  readonly dialect?: DialectName;
  readonly source?: Eid;
  readonly destination?: Eid;
  readonly recipient?: readonly Named<Eid>[];
  readonly use?: readonly Named<SecurityKind>[];
  readonly target?: readonly TargetSelector[];
  readonly sha?: string;
  readonly aes?: string;
  readonly scope?: number;
  readonly wrap?: boolean;
  readonly bibs?: SecurityRequest['bibs'];
}

export interface Job {
  readonly options: SecureOptions;
  readonly keys: readonly Candidate[];
  readonly crypto: Crypto;
}

export interface Step {
  readonly secured: Secured;
  readonly used: readonly Candidate[];
}

const BAB_KEY_BYTES = 20;
const DIGEST_BYTES = [48, 64, 32];
const AES_BYTES = [32, 16];
const KEY_FOR_EACH_BUNDLE = { seconds: 1, uses: 1 };

function namesFor({ use = [] }: SecureOptions, kind: SecurityKind): (string | undefined)[] {
  const names = use.filter(({ subject }) => subject === kind).map(({ keyName }) => keyName);
  return names.length > 0 ? names : [undefined];
}

/** The node that was asked for, unless the key's certificate names only others. */
function holderOf(key: Candidate, implied: Eid): Eid | undefined {
  return key.nodes.includes(nodeOf(implied)) ? undefined : key.nodes[0];
}

function signerOf({ primary }: Bundle, { options, keys }: Job): Candidate {
  return choose(keys, signingKey(options.source ?? primary.source), namesFor(options, 'pib')[0]);
}

function recipientsOf(
  bundle: Bundle,
  job: Job,
  kind: 'pcb' | 'esb',
): (Recipient & { used: Candidate })[] {
  const { options, keys } = job;
  const signer = options.add.includes('pib') ? signerOf(bundle, job) : undefined;
  const gateway =
    options.destination ?? (kind === 'pcb' ? securityDestinations(bundle)[0] : undefined);
  const taken: Candidate[] = [];
  return (options.recipient ?? [{ subject: gateway }]).map(
    ({ subject, keyName }: Named<Eid | undefined>) => {
      const node = subject ?? bundle.primary.destination;
      const free = keyName === undefined ? keys.filter((key) => !taken.includes(key)) : keys;
      const used = choose(free, recipientKey(node, signer), keyName ?? namesFor(options, kind)[0]);
      const holder = holderOf(used, node);
      if (subject && holder)
        throw new UsageError(`the certificate of ${used.name} names ${holder}, and not ${subject}`);
      taken.push(used);
      return { destination: subject ?? holder, key: { name: used.name }, used };
    },
  );
}

function bpsecRequest(
  { primary }: Bundle,
  options: SecureOptions,
  key: Candidate,
): SecurityRequest {
  const source = options.source ?? primary.source;
  if (isNullEid(source))
    throw new UsageError('the bundle is anonymous, so name the security source with --source');
  return {
    source,
    targets: options.target,
    key: { name: key.name },
    scope: options.scope,
    reuse: KEY_FOR_EACH_BUNDLE,
  };
}

function bcbKeyOf({ options, keys }: Job): Candidate {
  const lengths = options.aes ? [Number(options.aes) / 8] : AES_BYTES;
  return choose(keys, cipherKey(lengths, options.wrap ?? false), namesFor(options, 'bcb')[0]);
}

export const STEPS: Readonly<Record<SecurityKind, (bundle: Bundle, job: Job) => Promise<Step>>> = {
  async bab(bundle, { options, keys, crypto }) {
    const used = namesFor(options, 'bab').map((name) =>
      choose(keys, macKey([BAB_KEY_BYTES], false), name),
    );
    const request = {
      dialect: options.dialect,
      source: options.source,
      keys: used.map(({ name }) => ({ key: { name } })),
    };
    return { secured: await addBabs(bundle, request, crypto), used };
  },

  async pib(bundle, job) {
    const { dialect, source, destination = securityDestinations(bundle)[0] } = job.options;
    const key = signerOf(bundle, job);
    const holder = holderOf(key, source ?? bundle.primary.source);
    if (source && holder)
      throw new UsageError(`the certificate of ${key.name} names ${holder}, and not ${source}`);
    const request = { dialect, source: source ?? holder, destination, key: { name: key.name } };
    return { secured: await addPib(bundle, request, job.crypto), used: [key] };
  },

  async pcb(bundle, job) {
    const { dialect, source } = job.options;
    const recipients = recipientsOf(bundle, job, 'pcb');
    const request = { dialect, source, recipients, reuse: KEY_FOR_EACH_BUNDLE };
    return {
      secured: await addPcb(bundle, request, job.crypto),
      used: recipients.map(({ used }) => used),
    };
  },

  async esb(bundle, job) {
    const { dialect, source, target } = job.options;
    const recipient = recipientsOf(bundle, job, 'esb')[0]!;
    const blockTypes = target?.map((selector) => {
      if ('type' in selector) return selector.type;
      throw new UsageError('an ESB picks its blocks by type, such as --target 200');
    });
    const request = { dialect, source, recipient, blockTypes, reuse: KEY_FOR_EACH_BUNDLE };
    return { secured: await addEsb(bundle, request, job.crypto), used: [recipient.used] };
  },

  async bib(bundle, job) {
    const { options, keys, crypto } = job;
    const lengths = options.sha ? [Number(options.sha) / 8] : DIGEST_BYTES;
    const wrap = options.wrap ?? !keys.some(macKey(lengths, false).fits);
    const taken = options.add.includes('bcb') ? bcbKeyOf(job) : undefined;
    const key = choose(keys, macKey(lengths, wrap, taken), namesFor(options, 'bib')[0]);
    const bytes = !wrap && lengths.includes(key.secretBytes) ? key.secretBytes : lengths[0]!;
    const request = { ...bpsecRequest(bundle, options, key), wrap, variant: bytes * 8 };
    return { secured: await addBib(bundle, request, crypto), used: [key] };
  },

  async bcb(bundle, job) {
    const { options, crypto } = job;
    const key = bcbKeyOf(job);
    const lengths = options.aes ? [Number(options.aes) / 8] : AES_BYTES;
    const wrap = options.wrap ?? !(key.allows('encrypt') && lengths.includes(key.secretBytes));
    const variant = 8 * (wrap ? lengths[0]! : key.secretBytes);
    // With both kinds, the primary block can only be meant for the BIB.
    const isPrimary = (target: TargetSelector): boolean =>
      ('type' in target ? target.type : target.number) === 0;
    const targets = options.add.includes('bib')
      ? options.target?.filter((target) => !isPrimary(target))
      : options.target;
    const request = {
      ...bpsecRequest(bundle, options, key),
      targets,
      wrap,
      variant,
      bibs: options.bibs,
    };
    return { secured: await addBcb(bundle, request, crypto), used: [key] };
  },
};
