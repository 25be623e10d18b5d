import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DocumentError } from '@caravan/documents';
import { findSoftHsm } from '@caravan/platform';
import ck, { type PKCS11 } from 'pkcs11js';
import { flush, flushTree, updateFile } from '../durable-files.js';
import { findSlot, initialize, type TokenAddress } from './login.js';
import { finalize, openSession } from './token.js';

const LABEL_BYTES = 32;

const newPin = (): string => randomBytes(24).toString('base64url');

export function embeddedAddress(folder: string, label: string): TokenAddress {
  const module = findSoftHsm();
  if (module === undefined) {
    const message = 'SoftHSM 2 is not installed; `caravan doctor` says how to get it';
    throw new DocumentError('keys.module', [{ message }]);
  }
  return { module, label, pinFile: join(folder, 'pin'), environment: environmentOf(folder) };
}

function environmentOf(folder: string): { SOFTHSM2_CONF: string } {
  return { SOFTHSM2_CONF: join(folder, 'softhsm2.conf') };
}

/** Written at each start, because it names the folder, which may have been moved or restored. */
function configure(folder: string): void {
  const objects = join(folder, 'objects');
  if (/[#=\n\r]/.test(objects)) {
    const message = 'SoftHSM cannot keep a token under a path with # or = in it';
    throw new DocumentError(folder, [{ message }]);
  }
  const settings = `directories.tokendir = ${objects}\nobjectstore.backend = file\nlog.level = ERROR\n`;
  updateFile(environmentOf(folder).SOFTHSM2_CONF, settings);
}

/** The officer's PIN is thrown away: nothing needs it again. */
function format(api: PKCS11, folder: string, label: string): void {
  const [officerPin, userPin] = [newPin(), newPin()];
  mkdirSync(join(folder, 'objects'), { mode: 0o700 });
  writeFileSync(join(folder, 'pin'), `${userPin}\n`, { mode: 0o600 });
  configure(folder);
  initialize(api, environmentOf(folder));
  try {
    api.C_InitToken(findSlot(api, ''), officerPin, label.padEnd(LABEL_BYTES));
    const session = openSession(api, findSlot(api, label));
    api.C_Login(session, ck.CKU_SO, officerPin);
    api.C_InitPIN(session, userPin);
  } finally {
    finalize(api);
  }
}

/** The token is made aside and moved into place, so a crash or a second replica leaves one, whole. */
export function ensureEmbeddedToken(api: PKCS11, folder: string, label: string): void {
  if (!existsSync(folder)) {
    mkdirSync(dirname(folder), { recursive: true, mode: 0o700 });
    const draft = mkdtempSync(`${folder}.new-`);
    try {
      format(api, draft, label);
      flushTree(draft);
      renameSync(draft, folder);
      flush(dirname(folder));
    } catch (error) {
      rmSync(draft, { recursive: true, force: true });
      if (!existsSync(folder)) throw error;
    }
  }
  configure(folder);
}
