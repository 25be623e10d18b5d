import { basename } from 'node:path';
import { nodeOf, type Eid, type NodeId } from '@caravan/bundle';
import type { FileEntry, FileKey, KeyFile } from '@caravan/keys';
import { UsageError } from '../exit.js';

/** A key from the command line. Most say nothing of their owner or purpose, so the choice is by fit. */
export interface Candidate {
  readonly name: string;
  /** Zero for an RSA key. */
  readonly secretBytes: number;
  readonly hasPrivateKey: boolean;
  /** The nodes that its certificate names. */
  readonly nodes: readonly NodeId[];
  allows(purpose: Purpose): boolean;
}

type Purpose = NonNullable<FileEntry['purposes']>[number];
type Preference = (candidate: Candidate) => boolean;

function isSameKey(a: FileKey, b: FileEntry): b is FileKey {
  return (
    b.kind === a.kind &&
    b.publicKey.asymmetricKeyType === a.publicKey.asymmetricKeyType &&
    b.publicKey.equals(a.publicKey)
  );
}

/** Gives each key a name of its own, and a private key and its certificate the same one. */
export function withDistinctNames(files: readonly KeyFile[]): KeyFile[] {
  const named: FileEntry[] = [];
  const nameFor = (entry: FileEntry, file: string): string => {
    const twin = entry.kind === 'asymmetric' && named.find((other) => isSameKey(entry, other));
    if (twin) return twin.name ?? '';
    const base = entry.name ?? basename(file);
    let name = base;
    for (let count = 2; named.some((other) => other.name === name); count++)
      name = `${base}#${count}`;
    return name;
  };
  return files.map((file) => ({
    ...file,
    entries: file.entries.map((entry) => {
      const renamed = { ...entry, name: nameFor(entry, file.file) };
      named.push(renamed);
      return renamed;
    }),
  }));
}

export function candidatesOf(files: readonly KeyFile[]): Candidate[] {
  const entries = files.flatMap((file) => file.entries);
  return [...new Set(entries.map(({ name }) => name ?? ''))].map((name) => {
    const same = entries.filter((entry) => entry.name === name);
    const keys = same.filter((entry) => entry.kind === 'asymmetric');
    const certificate = keys.find((key) => key.certificates.length > 0)?.certificates[0];
    const limits = [...same.map(({ purposes }) => purposes), certificate?.purposes];
    return {
      name,
      secretBytes: same[0]?.kind === 'secret' ? same[0].bytes.length : 0,
      hasPrivateKey: keys.some((key) => key.privateKey !== undefined),
      nodes: certificate?.nodes ?? [],
      allows: (purpose) => limits.every((purposes) => purposes?.includes(purpose) ?? true),
    };
  });
}

/** What one kind of block needs of a key. Earlier preferences outweigh later ones. */
export interface Want {
  readonly need: string;
  readonly fits: Preference;
  readonly preferences: readonly Preference[];
}

export function choose(candidates: readonly Candidate[], want: Want, name?: string): Candidate {
  let best = candidates.filter(
    (key) => want.fits(key) && (name === undefined || key.name === name),
  );
  for (const prefers of want.preferences) if (best.some(prefers)) best = best.filter(prefers);
  if (best[0]) return best[0];
  const given = candidates.map((key) => key.name).join(', ');
  throw new UsageError(
    `${want.need}, and ${name === undefined ? 'none of the keys' : `no key named ${name}`} is one (given: ${given})`,
  );
}

const isNamed =
  (pattern: RegExp): Preference =>
  ({ name }) =>
    pattern.test(name);

/** A certificate that names the node, a key with the node in its name, and else a key that names no other. */
function belongsTo(eid: Eid): Preference[] {
  const node = nodeOf(eid);
  const host = node.replace(/^dtn:\/\//, '');
  return [
    ({ nodes }) => nodes.includes(node),
    ({ name }) => name.includes(node) || name.split(/[._#-]/).includes(host),
  ];
}

const isOfLength =
  (bytes: number): Preference =>
  ({ secretBytes }) =>
    secretBytes === bytes;

const AES_KEY_BYTES = [16, 24, 32];
const canWrap: Preference = (key) => AES_KEY_BYTES.includes(key.secretBytes);

export function signingKey(source: Eid): Want {
  return {
    need: 'a PIB needs an RSA private key',
    fits: (key) => key.hasPrivateKey && key.allows('sign'),
    preferences: [...belongsTo(source), isNamed(/sig/i)],
  };
}

export function recipientKey(destination: Eid, signer: Candidate | undefined): Want {
  return {
    need: 'a PCB or ESB needs the RSA certificate or public key of its recipient',
    fits: (key) => key.secretBytes === 0 && key.allows('encrypt'),
    preferences: [
      ...belongsTo(destination),
      (key) => key !== signer,
      (key) => !key.hasPrivateKey,
      isNamed(/enc/i),
    ],
  };
}

/** @param lengths The digest lengths that would do, the best first. */
export function macKey(lengths: readonly number[], wrap: boolean, taken?: Candidate): Want {
  const wraps: Preference = (key) => canWrap(key) && (key.allows('wrap') || key.allows('mac'));
  return {
    need: wrap
      ? 'wrapping needs a shared secret of 16, 24 or 32 bytes'
      : 'an HMAC needs a shared secret',
    fits: (key) => (wrap ? wraps(key) : key.secretBytes > 0 && key.allows('mac')),
    preferences: [
      (key) => key !== taken,
      isNamed(wrap ? /kek|wrap/i : /mac/i),
      ...lengths.map(isOfLength),
    ],
  };
}

/** @param lengths The AES key lengths that would do, the best first. Another length can wrap one. */
export function cipherKey(lengths: readonly number[], wrap: boolean): Want {
  const serves: Preference = (key) => key.allows('encrypt') && lengths.includes(key.secretBytes);
  return {
    need: 'a BCB needs a shared secret of 16, 24 or 32 bytes',
    fits: (key) => canWrap(key) && (key.allows('encrypt') || key.allows('wrap')),
    preferences: [
      wrap ? isNamed(/kek|wrap/i) : serves,
      (key) => !/mac/i.test(key.name),
      ...lengths.map(isOfLength),
    ],
  };
}
