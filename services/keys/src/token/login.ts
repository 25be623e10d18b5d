import { readFileSync, statSync } from 'node:fs';
import { decodeText, DocumentError } from '@caravan/documents';
import ck, { type Handle, type PKCS11 } from 'pkcs11js';
import { codeOf, finalize, openSession, type Login } from './token.js';

export interface TokenAddress {
  readonly module: string;
  readonly label: string;
  readonly pinFile: string;
  /** Variables that the module reads when it starts. */
  readonly environment?: Readonly<Record<string, string>> | undefined;
}

const PIN_REFUSALS = /^CKR_PIN_/;

/** The token did not take the PIN. Trying it again could lock the token. */
export class WrongPinError extends Error {
  override readonly name = 'WrongPinError';
}

export function readPin(file: string): string {
  let bytes: Uint8Array;
  try {
    bytes = readFileSync(file);
  } catch (cause) {
    const message = `the PIN file cannot be read (${(cause as NodeJS.ErrnoException).code})`;
    throw new DocumentError(file, [{ message }], { cause });
  }
  const pin = decodeText(bytes, file).replace(/\n+$/, '');
  if (pin !== '' && !pin.includes('\n')) return pin;
  throw new DocumentError(file, [{ message: 'a PIN file holds one line, the PIN' }]);
}

/** Changes whenever the PIN file is saved, and tells nothing of the PIN. */
export function pinStamp(file: string): string {
  return String(statSync(file, { throwIfNoEntry: false })?.mtimeMs);
}

export function loadModule(file: string): PKCS11 {
  const api = new ck.PKCS11();
  try {
    api.load(file);
  } catch (cause) {
    const message = `this cannot be loaded as a PKCS#11 module: ${(cause as Error).message}`;
    throw new DocumentError(file, [{ message }], { cause });
  }
  return api;
}

export function initialize(api: PKCS11, environment: TokenAddress['environment']): void {
  Object.assign(process.env, environment);
  api.C_Initialize({ flags: ck.CKF_OS_LOCKING_OK });
}

export function findSlot(api: PKCS11, label: string): Handle {
  const slots = api.C_GetSlotList(true);
  const labels = slots.map((slot) => api.C_GetTokenInfo(slot).label.replace(/[\s\0]+$/, ''));
  const slot = slots[labels.indexOf(label)];
  if (slot !== undefined) return slot;
  const others = labels.filter(Boolean).map((other) => JSON.stringify(other));
  const has = others.length > 0 ? `it has ${others.join(', ')}` : 'it has none';
  throw new Error(`the module has no token labelled ${JSON.stringify(label)}; ${has}`);
}

function enter(api: PKCS11, address: TokenAddress): Login {
  const slot = findSlot(api, address.label);
  const { flags, manufacturerID, model } = api.C_GetTokenInfo(slot);
  if (flags & (ck.CKF_USER_PIN_FINAL_TRY | ck.CKF_USER_PIN_LOCKED)) {
    throw new Error("its PIN is locked or has one try left; log in once with the maker's tool");
  }
  const session = openSession(api, slot);
  try {
    api.C_Login(session, ck.CKU_USER, readPin(address.pinFile));
  } catch (error) {
    const code = codeOf(error) ?? '';
    if (PIN_REFUSALS.test(code)) throw new WrongPinError(code);
    if (code !== 'CKR_USER_ALREADY_LOGGED_IN') throw error;
  }
  const description = `${address.label} (${manufacturerID.trim()}, ${model.trim()})`;
  return { api, slot, session, description, isQuick: model.startsWith('SoftHSM') };
}

/** Starts the module afresh, as one must after its token was away, and logs in. */
export function logIn(api: PKCS11, address: TokenAddress): Login {
  initialize(api, address.environment);
  try {
    return enter(api, address);
  } catch (error) {
    finalize(api);
    throw error;
  }
}
