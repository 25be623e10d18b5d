// Keeps a credentials folder in Kubernetes Secrets, one for each holder.
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../exit.js';
import { AUTHORITY } from './certificates.js';
import { HOLDERS } from './ensure.js';
import { updatePrivateFile } from './files.js';
import type { Secret, SecretsApi } from './kubernetes-api.js';

/** Each depends only on those before it, so a run that is cut short is finished by the next. */
const FOLDERS = [AUTHORITY, ...HOLDERS];
const FILE_NAME = /^\w[\w.-]*$/;

export function parseSecretPrefix(text: string): string {
  if (/^[a-z\d]([a-z\d-]{0,48}[a-z\d])?$/.test(text)) return text;
  throw new RangeError('Use up to 50 small letters, digits and hyphens.');
}

export const secretName = (prefix: string, holder: string): string => `${prefix}-${holder}`;

async function dataIn(folder: string): Promise<Record<string, string>> {
  const names = (await readdir(folder)).filter((name) => FILE_NAME.test(name));
  const entry = async (name: string): Promise<[string, string]> => [
    name,
    await readFile(join(folder, name), 'base64'),
  ];
  return Object.fromEntries(await Promise.all(names.map(entry)));
}

/** Fills `credentials` from the Secrets, does the work there, and stores what it has changed. */
export async function withSecrets<T>(
  api: SecretsApi,
  prefix: string,
  credentials: string,
  work: () => Promise<T>,
): Promise<T> {
  const found = new Map<string, Secret>();
  for (const holder of FOLDERS) {
    const secret = await api.read(secretName(prefix, holder));
    if (secret !== undefined) found.set(holder, secret);
  }
  if (found.size > 0 && !found.get(AUTHORITY)?.data?.['ca.pem']) {
    throw new UsageError(
      `the Secret ${secretName(prefix, AUTHORITY)} is missing, and a new authority would lock ` +
        'out every holder of credentials. Restore it, or delete the others too and start afresh.',
    );
  }
  for (const [holder, { data = {} }] of found) {
    for (const [name, content] of Object.entries(data)) {
      if (!FILE_NAME.test(name)) continue;
      const text = Buffer.from(content, 'base64').toString();
      await updatePrivateFile(join(credentials, holder, name), text);
    }
  }
  const result = await work();
  for (const holder of FOLDERS) {
    const labels = { 'app.kubernetes.io/name': 'caravan' };
    const before: Secret = found.get(holder) ?? {
      metadata: { name: secretName(prefix, holder), labels },
    };
    const data = { ...before.data, ...(await dataIn(join(credentials, holder))) };
    if (!isDeepStrictEqual(data, before.data)) await api.write({ ...before, data });
  }
  return result;
}
