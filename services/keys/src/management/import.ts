import { basename, extname } from 'node:path';
import type { KeyFileData } from '@caravan/contracts';
import type { FileEntry, FileKey, KeyFile } from '../key-files/contents.js';
import { KEY_FORMATS, MAX_KEY_FILE_BYTES, parseKeyFile } from '../key-files/key-file.js';
import type { HeldKey, HeldList } from '../store/holdings.js';
import { isDestroyed, type Desk, type Draft } from './desk.js';
import { draftOf, fingerprintOf, type Terms } from './drafts.js';
import { invalid, Refusal, unmet } from './refusal.js';
import { installList } from './revocation-lists.js';

export interface Named {
  readonly entry: FileEntry;
  readonly name: string;
}

export function onlyKid(file: KeyFile, kid: string | undefined): KeyFile {
  if (!kid) return file;
  const entries = file.entries.filter(({ name }) => name === kid);
  if (entries.length > 0) return { ...file, entries };
  const kids = file.entries.flatMap(({ name }) => name ?? []).join(', ') || 'none';
  throw invalid(`${file.file} has no key with the kid ${JSON.stringify(kid)}; it has ${kids}`);
}

export async function openFile(data: KeyFileData | undefined): Promise<KeyFile> {
  if (data === undefined) throw invalid('no file was given');
  const format = KEY_FORMATS.find((known) => known === data.format);
  if (data.format !== '' && !format) throw invalid(`the formats are ${KEY_FORMATS.join(', ')}`);
  if (data.contents.length > MAX_KEY_FILE_BYTES) {
    throw invalid(`a key file has at most ${MAX_KEY_FILE_BYTES} bytes`);
  }
  return onlyKid(await parseKeyFile(data.contents, data.name || 'the file', format), data.kid);
}

/** A certificate that is in the file only as the issuer of another is not a key of its own. */
function isIssuerOnly(entry: FileEntry, all: readonly FileEntry[]): boolean {
  if (entry.kind === 'secret' || entry.privateKey) return false;
  const issued = (other: FileEntry): boolean =>
    other.kind !== 'secret' &&
    other.certificates.slice(1).some((one) => one === entry.certificates[0]);
  return all.some(issued);
}

/** The keys of a file that are meant, each with its name. */
export function keysIn(file: KeyFile, given: string | undefined, asAnchors: boolean): Named[] {
  const entries = file.entries.filter((entry) => asAnchors || !isIssuerOnly(entry, file.entries));
  const stem = given || basename(file.file, extname(file.file)).replace(/[^\x21-\x7e]+/g, '-');
  return entries.map((entry, at) => {
    if (entries.length === 1) return { entry, name: given || (entry.name ?? stem) };
    const name = !given && entry.name ? entry.name : `${stem}/${entry.name ?? at + 1}`;
    return { entry, name };
  });
}

/** The key in the token that this one is, if any. A secret may serve under several names. */
function sameKey(desk: Desk, { entry, name }: Named, owner: Terms['owner']): HeldKey | undefined {
  const fingerprint = fingerprintOf(entry);
  return desk.keys.find(
    (key) =>
      key.record.fingerprint === fingerprint &&
      key.life.revokedAtMs === undefined &&
      !isDestroyed(key) &&
      (owner === undefined || key.owners.includes(owner)) &&
      (entry.kind === 'secret'
        ? key.name === name
        : !entry.privateKey || key.record.kind === 'pair'),
  );
}

export function hasCertificateOf(key: HeldKey, { certificates }: FileKey): boolean {
  return certificates.every(({ der }, at) => key.certificates[at]?.der.equals(der));
}

/** Checks a new certificate for a key that is there, and gives the step that installs it. */
export function renewal(desk: Desk, key: HeldKey, entry: FileKey, pin?: boolean): () => HeldKey {
  const { name, purposes, record } = key;
  const isOwn = record.kind === 'pair';
  const terms = { name, purposes, owner: key.owners[0], origin: record.origin, life: key.life };
  const draft = draftOf(desk, entry, { ...terms, pin: pin || isOwn });
  const former = [
    ...record.formerCertificates,
    ...key.certificates.slice(0, 1).map((c) => c.reference),
  ];
  const changes = {
    certificates: draft.certificates,
    formerCertificates: [...new Set(former)],
    pinned: isOwn ? entry.certificates[0]?.isSelfSigned === true : draft.pinned,
  };
  const detail = `serial number ${entry.certificates[0]?.x509.serialNumber}`;
  return () => desk.update(key, changes, 'certificate', detail);
}

export function requireFreeName(desk: Desk, { name }: Pick<Draft, 'name'>): void {
  if (!desk.versions(name).some((key) => desk.isAccepted(key))) return;
  const advice = `choose another name, or replace it with \`caravan keys rotate ${name}\``;
  throw new Refusal('ALREADY_EXISTS', `another key is named ${name}; ${advice}`);
}

function plan(desk: Desk, named: Named, terms: Terms): () => HeldKey {
  const { entry, name } = named;
  const held = sameKey(desk, named, terms.owner);
  if (held === undefined) {
    const draft = draftOf(desk, entry, terms);
    requireFreeName(desk, draft);
    return () => desk.add(draft, 'import');
  }
  if (terms.purposes?.some((purpose) => !held.purposes.includes(purpose))) {
    throw unmet(`this key is ${held.id} already, whose purpose is ${held.purposes.join(' and ')}`);
  }
  if (entry.kind !== 'secret' && !hasCertificateOf(held, entry)) {
    return renewal(desk, held, entry, terms.pin);
  }
  desk.warnings.push(`${name} is in the token already, as ${held.id}; nothing was changed`);
  return () => held;
}

/** Checks every key before it adds any. */
export function importFile(
  desk: Desk,
  file: KeyFile,
  terms: Omit<Terms, 'name'> & { readonly name?: string },
): { keys: HeldKey[]; lists: HeldList[] } {
  const keys = keysIn(file, terms.name, terms.purposes?.includes('certify') === true);
  const twice = keys.find(({ name }, at) => keys.findIndex((other) => other.name === name) !== at);
  if (twice) throw invalid(`${file.file} has two keys named ${twice.name}`);
  const steps = keys.map((named) => plan(desk, named, { ...terms, name: named.name }));
  return {
    keys: steps.map((step) => step()),
    lists: file.revocationLists.map((list) => installList(desk, list)),
  };
}
