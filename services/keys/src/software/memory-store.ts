import { basename } from 'node:path';
import type { Crypto, DataStore, KeyId } from '@caravan/crypto';
import { DocumentError } from '@caravan/documents';
import { Engine, type EngineOptions } from '../engine/engine.js';
import { allowedPurposes, assemble, isRsa } from '../key-files/contents.js';
import type { FileEntry, KeyFile } from '../key-files/contents.js';
import { readKeyFile } from '../key-files/key-file.js';
import { KeyRing } from '../keyring/key-ring.js';
import type { Key } from '../keyring/key.js';
import { Trust } from '../x509/trust.js';
import { softwarePrivateKey } from './rsa.js';
import { SoftwareSecret } from './software-secret.js';

export interface MemoryOptions extends EngineOptions {
  readonly data?: DataStore | undefined;
}

function keyOf(entry: FileEntry, id: string): Key {
  const common = { id: id as KeyId, name: entry.name ?? id, life: {}, pinned: true };
  if (entry.kind === 'secret') {
    const purposes = entry.purposes ?? ['mac', 'encrypt'];
    const secret = new SoftwareSecret(entry.bytes);
    return { ...common, owners: [], purposes, secret, certificates: [] };
  }
  return {
    ...common,
    owners: entry.certificates[0]?.nodes ?? [],
    purposes: isRsa(entry) ? (allowedPurposes(entry) ?? ['sign', 'encrypt']) : [],
    publicKey: entry.publicKey,
    privateKey: entry.privateKey && softwarePrivateKey(entry.privateKey),
    certificates: entry.certificates,
  };
}

function requireUsable({ file, entries }: KeyFile): void {
  const isUseless = (entry: FileEntry): boolean =>
    entry.kind === 'asymmetric' && !isRsa(entry) && !allowedPurposes(entry)?.includes('certify');
  if (entries.length > 0 && entries.every(isUseless)) {
    throw new DocumentError(file, [{ message: 'the ciphersuites take RSA keys; this is not one' }]);
  }
}

/**
 * The engine over keys from files. A key with no owner or purpose is tried for any, dates are
 * ignored, and an authority's certificate is a trust anchor.
 */
export function memoryCrypto(files: readonly KeyFile[], options: MemoryOptions = {}): Crypto {
  files.forEach(requireUsable);
  const named = files.flatMap(({ file, entries }) =>
    entries.map((entry) => ({ ...entry, name: entry.name ?? basename(file) })),
  );
  const taken = new Map<string, number>();
  const keys = assemble(named).map((entry) => {
    const name = entry.name ?? '';
    const count = (taken.get(name) ?? 0) + 1;
    taken.set(name, count);
    return keyOf(entry, count === 1 ? name : `${name}@${count}`);
  });
  const anchors = keys
    .flatMap(({ certificates }) => certificates)
    .filter(({ purposes }) => purposes.includes('certify'))
    .map((certificate) => ({ certificate }));
  const lists = files.flatMap(({ revocationLists }) => revocationLists);
  const ring = new KeyRing(keys, new Trust(anchors, lists, { ignoreDates: true }));
  return new Engine({ ring: () => ring }, options).over(options.data);
}

/** Throws a DocumentError that names the file at fault. */
export async function cryptoFromFiles(
  paths: readonly string[],
  options?: MemoryOptions,
): Promise<Crypto> {
  const files: KeyFile[] = [];
  for (const path of paths) files.push(await readKeyFile(path));
  return memoryCrypto(files, options);
}
