import type { NodeId } from '@caravan/bundle';
import { DocumentError } from '@caravan/documents';
import { resolvePath, type Config } from '@caravan/platform';
import type { FileSecret, KeyFile } from '../key-files/contents.js';
import { readKeyFile } from '../key-files/key-file.js';
import type { Purpose } from '../keyring/key.js';
import type { HeldKey } from '../store/holdings.js';
import type { RevocationList } from '../x509/revocation-list.js';
import { isDestroyed, type Desk } from './desk.js';
import { draftOf, fingerprintOf, type Terms } from './drafts.js';
import { hasCertificateOf, keysIn, onlyKid, renewal, type Named } from './import.js';
import { Refusal } from './refusal.js';
import { hasList, installList } from './revocation-lists.js';
import { retire, succeed } from './succession.js';

interface Wanted extends Named {
  readonly file: string;
  readonly terms: Omit<Terms, 'name'>;
  /** How long the key that the file held before is still accepted. */
  readonly graceMs: number;
}

/** The keys that the configuration names. */
export interface Configured {
  readonly keys: readonly Wanted[];
  readonly lists: readonly { readonly file: string; readonly list: RevocationList }[];
}

const peerKeyName = (peer: NodeId): string => `${peer}/peer`;

export function isPeerKey({ name, owners: [owner] }: HeldKey): boolean {
  return owner !== undefined && `${name}/`.startsWith(`${peerKeyName(owner)}/`);
}

function blaming<T>(file: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof Refusal ? new DocumentError(file, [{ message: error.message }]) : error;
  }
}

/** One secret serves for everything. Among several, a kid such as hmac256 or aes128 tells them apart. */
function peerPurposes({ name = '', purposes }: FileSecret, isAlone: boolean): readonly Purpose[] {
  if (purposes !== undefined) return purposes;
  if (!isAlone && /mac/i.test(name)) return ['mac'];
  return !isAlone && /aes/i.test(name) ? ['encrypt'] : ['mac', 'encrypt'];
}

function peerSecrets(owner: NodeId, file: KeyFile): Wanted[] {
  const entries = file.entries.filter((entry) => entry.kind === 'secret');
  if (entries.length === 0) {
    const message = `it holds no secret to share with ${owner}; keys.import takes RSA keys`;
    throw new DocumentError(file.file, [{ message }]);
  }
  return keysIn({ ...file, entries }, peerKeyName(owner), false).map(({ entry, name }) => {
    const purposes = peerPurposes(entry as FileSecret, entries.length === 1);
    const terms = { owner, purposes, origin: 'configured', life: {} } as const;
    return { entry, name, file: file.file, terms, graceMs: 0 };
  });
}

/** Throws a DocumentError that names the file at fault. */
export async function readConfigured(config: Config): Promise<Configured> {
  const keys: Wanted[] = [];
  const lists = [];
  for (const { id, key } of config.peers) {
    if (key !== undefined)
      keys.push(...peerSecrets(id, await readKeyFile(resolvePath(config, key))));
  }
  for (const { name, kid, owner, purpose, format, pin, ...listed } of config.keys.import) {
    const file = resolvePath(config, listed.file);
    const whole = await readKeyFile(file, format);
    const purposes = purpose && [purpose];
    const terms = { owner, purposes, pin, origin: 'configured', life: {} } as const;
    const named = keysIn(
      blaming(file, () => onlyKid(whole, kid)),
      name,
      purpose === 'certify',
    );
    const wanted = named.map((each) => ({ ...each, file, terms, graceMs: config.keys.grace }));
    // Anchors come first, since other certificates are checked against them.
    keys.splice(purpose === 'certify' ? 0 : keys.length, 0, ...wanted);
    lists.push(...whole.revocationLists.map((list) => ({ file, list })));
  }
  return { keys: distinct(keys), lists };
}

/** A neighbour is listed once for each link, perhaps with its key each time. */
function distinct(keys: readonly Wanted[]): Wanted[] {
  const byName = new Map<string, Wanted>();
  for (const key of keys) {
    const other = byName.get(key.name) ?? key;
    if (
      fingerprintOf(other.entry) !== fingerprintOf(key.entry) ||
      other.terms.owner !== key.terms.owner
    ) {
      const message = `${other.file} gives another key the name ${key.name}`;
      throw new DocumentError(key.file, [{ message }]);
    }
    byName.set(key.name, other);
  }
  return [...byName.values()];
}

/**
 * A file is compared with what was last imported from it, and not with the current version, so that
 * a restart undoes no rotation, revocation or destruction.
 */
function stepFor(desk: Desk, wanted: Wanted): (() => unknown) | undefined {
  const { entry, name, terms, graceMs } = wanted;
  const last = desk.versions(name).find(({ record }) => record.origin === 'configured');
  const isSame =
    last?.record.fingerprint === fingerprintOf(entry) &&
    (terms.owner === undefined || last.owners.includes(terms.owner)) &&
    (terms.purposes === undefined || String(terms.purposes) === String(last.purposes));
  if (!isSame) {
    const changeover = { atMs: desk.nowMs, graceMs };
    return () => succeed(desk, draftOf(desk, entry, { ...terms, name }), changeover, 'import');
  }
  if (isDestroyed(last) || last.life.revokedAtMs !== undefined) {
    desk.warnings.push(`${last.id} was withdrawn, so the key in ${wanted.file} is not used`);
    return undefined;
  }
  if (entry.kind === 'secret' || hasCertificateOf(last, entry)) return undefined;
  const isOld = last.record.formerCertificates.includes(entry.certificates[0]?.reference ?? '');
  return isOld ? undefined : () => renewal(desk, last, entry, terms.pin)();
}

/** A neighbour's secrets that its key file no longer has. */
function droppedPeerKeys(desk: Desk, { keys }: Configured): HeldKey[] {
  const names = new Set(keys.map(({ name }) => name));
  const peers = desk.config.peers.filter(({ key }) => key !== undefined).map(({ id }) => id);
  return desk.keys.filter(
    (key) =>
      key.record.origin === 'configured' &&
      isPeerKey(key) &&
      !names.has(key.name) &&
      key.owners.some((owner) => peers.includes(owner)),
  );
}

/** What has to be done to bring the token into step with the configuration. Usually nothing. */
export function stepsToConfigure(desk: Desk, configured: Configured): (() => unknown)[] {
  const imports = configured.keys.flatMap((wanted) => {
    const step = stepFor(desk, wanted);
    return step ? [() => blaming(wanted.file, step)] : [];
  });
  const drops = droppedPeerKeys(desk, configured).map((key) => () => {
    const retired = retire(desk, key, { atMs: desk.nowMs, graceMs: 0 });
    desk.save({ ...retired.record, origin: 'imported' });
  });
  const lists = configured.lists
    .filter(({ list }) => !hasList(desk, list))
    .map(
      ({ file, list }) =>
        () =>
          blaming(file, () => installList(desk, list)),
    );
  return [...imports, ...drops, ...lists];
}
